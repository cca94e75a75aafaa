import { resolve as absolute } from 'node:path';
import { Config, commandOf, defineConfig } from '../config/config.js';
import { type Entry, folded } from '../config/declaration.js';
import { type ConfigProblem, isFault, isUrgent, lineOf } from '../config/problems.js';
import { inOrderOfPlace, type Resolution, type Resolved, resolve, strayVariables } from '../config/resolution.js';
import type { Sources } from '../config/sources.js';
import { conflictsOf, DECLARATION, type ServeOptions } from '../server/options.js';
import { Failure, Misuse } from './faults.js';
import type { Loaded } from './loading.js';

const server = defineConfig(DECLARATION);
/** `dewberry/bus` reads this variable itself. */
const BROKER = 'DEWBERRY_BROKER';

/**
 * The options of the server and of every module, as one. The main config, which is the exported one or else the last
 * to load, is read together with the server's, and where both have a name its declaration holds. Any other is read
 * alone from its own sources, so that a database module's `port` does not move the server.
 */
export class AllSettings {
  /** Each name once, for samples and help. */
  readonly config: Config<unknown>;
  /** The main config, and each other one that has tried to load. */
  readonly #configs: Config<unknown>[];
  readonly #main: Config<unknown> | undefined;
  readonly #others: Config<unknown>[];
  /** The main config's and the server's. */
  readonly #joint: Entry[];
  readonly #argv: string[];
  readonly #halted: boolean;

  constructor({ config, argv, halted }: Pick<Loaded, 'config' | 'argv' | 'halted'>) {
    const { loaded = [], declared = [] } = commandOf() ?? {};
    const own = config?.entries ?? [];
    this.#configs = [...new Set([...(config ? [config] : []), ...loaded])];
    this.#main = config;
    // The app's own copy of `dewberry/server` declares the server's options again.
    const waiting = declared.filter(({ entries }) => entries.some(({ name }) => !Object.hasOwn(DECLARATION, name)));
    this.#others = [...new Set([...loaded, ...waiting])].filter((other) => other !== config);
    this.#joint = distinct([...own, ...server.entries]);
    const rest = distinct([...this.#joint, ...this.#others.flatMap(({ entries }) => entries)]).slice(
      this.#joint.length,
    );
    this.config = new Config(this.#joint.toSpliced(own.length, 0, ...rest), server.envPrefix);
    this.#argv = argv;
    this.#halted = halted !== undefined;
  }

  /** Every error and warning. A name that no module declares is an error. */
  problems(): ConfigProblem[] {
    return this.#problems(false);
  }

  /** Throws if there is any error, and gives the warnings. */
  verify(): ConfigProblem[] {
    const problems = this.#problems(true);
    const errors = problems.filter(isFault);
    if (errors.length > 0) throw new (errors.some(isOfCommandLine) ? Misuse : Failure)(errors.map(lineOf).join('\n'));
    return problems;
  }

  /** The value of each option of `config`. What is wrong has its default. */
  values(): Resolved[] {
    const all = [this.#resolveJoint(), ...this.#others.map((other) => this.#resolve(other))];
    const found = new Map(all.flatMap(({ values }) => values).map((resolved) => [resolved.entry, resolved]));
    return this.config.entries.flatMap((entry) => found.get(entry) ?? []);
  }

  /** What has been set right. The rest has its default. */
  serverOptions(): ServeOptions & Parameters<typeof conflictsOf>[0] {
    return this.#ofServer(({ value }) => value);
  }

  /** Where each of the server's options was set, such as `HOST` or `site.conf:3`. */
  serverOrigins(): Record<string, string> {
    return this.#ofServer(({ origin }) => origin);
  }

  #ofServer<Value>(pick: (resolved: Resolved) => Value): Record<string, Value> {
    const found = new Map(this.#resolveJoint().values.map((resolved) => [folded(resolved.entry.name), resolved]));
    return Object.fromEntries(
      server.entries.flatMap(({ name }) => {
        const resolved = found.get(folded(name));
        return resolved ? [[name, pick(resolved)]] : [];
      }),
    );
  }

  #sourcesOf(config: Config<unknown> | undefined): Sources {
    return { ...config?.sources, argv: this.#argv };
  }

  #resolve(config: Config<unknown>): Resolution {
    return resolve(config.entries, this.#sourcesOf(config), true);
  }

  /** The server also takes its options from any file that a module has said is shared. */
  #resolveJoint(): Resolution {
    const ofServer = this.#joint.filter((entry) => server.entries.includes(entry));
    const shared = this.#others
      .filter(isSharing)
      .map(({ sources }) => resolve(ofServer, { ...filesOf(sources), env: {} }, true));
    const weaker = shared.flatMap(({ assignments }) => assignments);
    return resolve(this.#joint, this.#sourcesOf(this.#main), true, (own) => [...weaker, ...own]);
  }

  #problems(lenient: boolean): ConfigProblem[] {
    const ofOthers = this.#others.flatMap((other) => {
      const { problems, missing } = this.#resolve(other);
      // One that has yet to load may be given more sources. One that failed, and was caught, is the module's affair.
      if (!this.#configs.includes(other)) return problems.filter((problem) => !missing.includes(problem));
      return other.deferred ? problems : problems.filter((problem) => !isFault(problem));
    });
    const all = [this.#joint, ...this.#others.map(({ entries }) => entries)].flat();
    const conflicts = conflictsOf(this.serverOptions()).map(
      (message): ConfigProblem => ({ level: 'error', place: '', message }),
    );
    const problems = [
      ...inOrderOfPlace([...this.#unknown(all, lenient), ...this.#resolveJoint().problems, ...ofOthers]),
      ...strayVariables(all, server.envPrefix, this.#main?.sources.env ?? process.env).filter(
        ({ place }) => place !== BROKER,
      ),
      ...conflicts,
    ];
    return [...new Map(problems.map((problem) => [lineOf(problem), problem])).values()];
  }

  /** The names that no module declares, and the lines of a file that their module does not read. */
  #unknown(all: Entry[], lenient: boolean): ConfigProblem[] {
    const readers = [this.#resolveJoint(), ...this.#others.map((other) => this.#resolve(other))];
    const read = new Set(readers.flatMap(({ assignments }) => assignments.map(({ place }) => absolute(place))));
    const waiting = this.#others.filter((other) => !this.#configs.includes(other)).flatMap(({ entries }) => entries);
    const strays = (sources: Sources): ConfigProblem[] => {
      const { unknown, assignments } = resolve(all, sources, false);
      const unread = assignments
        .filter(({ source, place }) => source === 'file' && !read.has(absolute(place)))
        .filter(({ entry }) => !waiting.some(({ name }) => folded(name) === folded(entry.name)))
        .map(({ place, entry }): ConfigProblem => {
          const message = `this line sets no option, as the owner of ${entry.name} does not read this file`;
          return { level: 'error', place, message };
        });
      return [...unknown, ...unread];
    };
    const sharing = this.#configs.some(isSharing);
    const warning = (problem: ConfigProblem): ConfigProblem => ({ ...problem, level: 'warning' });
    // The module that declares a name may be one that is imported later, when a request needs it.
    const main = strays(this.#sourcesOf(this.#main)).map((problem) =>
      lenient && sharing && !isOfCommandLine(problem) ? warning(problem) : problem,
    );
    const others = this.#others
      .flatMap(({ sources }) => strays({ ...filesOf(sources), env: {} }))
      .filter(({ place }) => !main.some((problem) => problem.place === place));
    const unknown = [...main, ...(lenient ? others.map(warning) : others)];
    if (!this.#halted) return unknown;
    // The program stopped at one module's settings, and so any modules after it have declared nothing.
    return unknown.flatMap((problem) => {
      if (problem.message.includes('did you mean')) return problem;
      if (sharing || this.#configs.length > 1) return [];
      return { ...problem, message: `${problem.message}, unless a module that has yet to load declares it` };
    });
  }
}

export function isOfCommandLine({ level, place }: ConfigProblem): boolean {
  return level === 'error' && /^(?:-|argument \d+$)/.test(place);
}

/** Each config that is in use by now. One from an older copy of Dewberry does not say, and is taken to be. */
export function loadedConfigs(): Config<unknown>[] {
  return [...new Set(commandOf()?.loaded)].filter(({ isLoaded }) => isLoaded !== false);
}

/** Whether a server that starts should log this warning. */
export function isWorthLogging(problem: ConfigProblem): boolean {
  return isUrgent(problem) || /sets no option|^there is no (?:option|section) /.test(problem.message);
}

function isSharing({ sources }: Config<unknown>): boolean {
  return sources.unknown === 'ignore';
}

function filesOf({ files, optionalFiles, dirs }: Sources): Sources {
  return { files, optionalFiles, dirs };
}

/** The first entry of each name. */
function distinct(entries: Entry[]): Entry[] {
  const seen = new Set<string>();
  return entries.filter(({ name }) => !seen.has(folded(name)) && seen.add(folded(name)));
}
