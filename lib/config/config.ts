import { inspect, isDeepStrictEqual } from 'node:util';
import { type Declaration, type Entry, entriesOf, type Settings } from './declaration.js';
import { shown } from './option.js';
import { help, iniSample, jsonSample, listing } from './printing.js';
import { ConfigError, type ConfigProblem, isError, lineOf, suggestion } from './problems.js';
import { type Resolved, resolve, strayVariables } from './resolution.js';
import type { Sources } from './sources.js';

/** The values of a secret are masked here; read it from the settings. */
export interface Change {
  name: string;
  from: unknown;
  to: unknown;
}

/**
 * What the `dewberry` command leaves on `globalThis`. A module loads its settings while it is being imported, before
 * the command can know its options, so the flags have to be waiting for it.
 */
export interface Command {
  argv: readonly string[];
  /** Each config that has tried to load, the latest last. */
  loaded: Config<unknown>[];
  /** Set while the module is being imported. Takes the app of a module that calls `serve` itself. */
  intercept?: (app: unknown) => void;
}

export const COMMAND = Symbol.for('dewberry.command');

export class Config<Values> {
  /** @internal */
  readonly entries: Entry[];
  /** @internal What `load` was last given. */
  sources: Sources = {};
  /** @internal */
  readonly envPrefix: string;
  readonly #listeners = new Set<(changes: Change[]) => void>();
  #loaded: { values: Resolved[]; settings: Values } | undefined;

  /** @internal */
  constructor(entries: Entry[], envPrefix: string) {
    this.entries = entries;
    this.envPrefix = envPrefix;
  }

  /** What the last `load` gave. If there has been none, this makes one. */
  get settings(): Values {
    return this.#loaded?.settings ?? this.load();
  }

  /** Reads the sources. Throws a `ConfigError` that lists every error, and prints a warning for a deprecated option. */
  load(sources: Sources<Values> = {}): Values {
    const command: Command | undefined = Reflect.get(globalThis, COMMAND);
    command?.loaded.push(this);
    this.sources = sources;
    const { values, problems } = this.#resolve();
    if (!command)
      for (const problem of problems) if (/ is deprecated/.test(problem.message)) console.warn(lineOf(problem));
    this.#loaded = { values, settings: viewOf(values) as Values }; // The entries come from the declaration that Values does.
    return this.#loaded.settings;
  }

  /** Every error and warning, with nothing loaded. */
  check(sources: Sources<Values> = {}): ConfigProblem[] {
    const { problems } = resolve(this.entries, sources, false);
    return [...problems, ...strayVariables(this.entries, this.envPrefix, sources.env ?? process.env)];
  }

  /**
   * Reads the sources again, and applies what is mutable. `ignored` is what needs a restart. If anything is wrong, it
   * throws and nothing changes.
   */
  reload(): { changed: Change[]; ignored: Change[] } {
    const held = this.#values();
    const [changed, ignored]: [Change[], Change[]] = [[], []];
    for (const [index, { entry, value, origin }] of this.#resolve().values.entries()) {
      const { name, option } = entry;
      const old = held[index];
      if (!old || isDeepStrictEqual(old.value, value)) continue;
      (option.spec.mutable ? changed : ignored).push({
        name,
        from: shown(option, old.value),
        to: shown(option, value),
      });
      if (option.spec.mutable) Object.assign(old, { value, origin });
    }
    for (const listener of changed.length > 0 ? [...this.#listeners] : []) {
      (async () => listener(changed))().catch((failure) =>
        console.error('dewberry: a listener to the settings failed:', failure),
      );
    }
    return { changed, ignored };
  }

  /** Calls the listener after each `reload` that changes something. Gives the function that stops this. */
  onChange(listener: (changes: Change[]) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** @example config.sourceOf('mail.host'); // 'site.conf:12', '--mail-host', 'DEWBERRY_MAIL_HOST', 'override' or 'default' */
  sourceOf(name: string): string {
    const found = this.#values().find(({ entry }) => entry.name === name);
    if (!found)
      throw new TypeError(
        `There is no option ${name}${suggestion(
          name,
          this.entries.map((entry) => entry.name),
        )}`,
      );
    return found.origin;
  }

  /** The flags, for `--help`. */
  help(): string {
    return help(this.entries);
  }

  /** A commented INI file, or JSON for other programs. Only the JSON lists deprecated options. */
  sample(format: 'ini' | 'json' = 'ini'): string {
    return format === 'json' ? jsonSample(this.entries) : iniSample(this.entries);
  }

  /** The values in force and where each came from, with secrets masked. */
  show(): string {
    return listing(this.#values());
  }

  /** @internal Keeps `console.log(config)` from printing the environment and the flags. */
  [inspect.custom](): string {
    return `Config { ${this.entries.map(({ name }) => name).join(', ')} }`;
  }

  #values(): Resolved[] {
    if (!this.#loaded) this.load();
    return this.#loaded?.values ?? [];
  }

  #resolve(): ReturnType<typeof resolve> {
    const command: Command | undefined = Reflect.get(globalThis, COMMAND);
    const result = resolve(
      this.entries,
      command ? { ...this.sources, argv: command.argv } : this.sources,
      command !== undefined,
    );
    if (result.problems.some(isError)) throw new ConfigError(result.problems);
    return result;
  }
}

/**
 * Declares settings. Environment variables start with `envPrefix`.
 * @example
 * const config = defineConfig({ title: opt.string({ default: 'Wiki' }), mail: { host: opt.hostname() } });
 * const settings = config.load({ files: ['site.conf'] });
 */
export function defineConfig<Declared extends Declaration>(
  declaration: Declared,
  { envPrefix = 'DEWBERRY_' }: { envPrefix?: string } = {},
): Config<Settings<Declared>> {
  return new Config(entriesOf(declaration, envPrefix), envPrefix);
}

/** A read-only object that follows reloads, and that masks its secrets when it is logged or made into JSON. */
function viewOf(values: Resolved[], group = ''): object {
  const own = values.filter(({ entry }) => entry.group === group);
  const groups = group ? [] : [...new Set(values.map(({ entry }) => entry.group))].filter(Boolean);
  const inner = Object.fromEntries(groups.map((name) => [name, viewOf(values, name)]));
  const masked = (): object => ({
    ...Object.fromEntries(own.map(({ entry, value }) => [entry.key, shown(entry.option, value)])),
    ...inner,
  });
  const view = Object.defineProperties(
    {},
    { toJSON: { value: masked, configurable: true }, [inspect.custom]: { value: masked } },
  );
  for (const held of own) Object.defineProperty(view, held.entry.key, { get: () => held.value, enumerable: true });
  return Object.freeze(Object.assign(view, inner));
}
