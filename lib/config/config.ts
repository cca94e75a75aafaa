import { inspect } from 'node:util';
import { type Declaration, type Entry, entriesOf, type Settings } from './declaration.js';
import { help, iniSample, jsonSample, listing } from './printing.js';
import { ConfigError, type ConfigProblem, isFault, isUrgent, lineOf, suggestion } from './problems.js';
import { type Resolution, resolve, settle, strayVariables } from './resolution.js';
import { adopt, type Change, changesOf, type Snapshot } from './snapshot.js';
import { type Assignment, checkSources, hasValue, Reader, type Sources } from './sources.js';
import { viewOf } from './view.js';

/**
 * What the `dewberry` command leaves on `globalThis`. A module loads its settings while it is being imported, before
 * the command can know its options, so the flags have to be waiting for it.
 */
export interface Command {
  argv: readonly string[];
  /** Each config that has tried to load, the latest last. */
  loaded: Config<unknown>[];
  /** Each config that was defined while the module was being imported. */
  declared?: Config<unknown>[];
  /** Set while the module is being imported. Takes the app of a module that calls `serve` itself. */
  intercept?: (app: unknown) => void;
}

export const COMMAND = Symbol.for('dewberry.command');

/** `dewberry config` sets this on `globalThis`, as it wants to meet every module's options even if some are wrong. */
export const SURVEY = Symbol.for('dewberry.survey');

/** One call of `override`, and the loads that show it. */
interface Layer<Values> {
  assignments: Assignment[];
  snapshots: Set<Snapshot<Values>>;
}

export class Config<Values> {
  /** @internal */
  readonly entries: Entry[];
  /** @internal What `load` was last given. */
  sources: Sources = {};
  /** @internal */
  readonly envPrefix: string;
  /** @internal What `load` would have thrown, but for a survey. */
  deferred: ConfigError | undefined;
  readonly #listeners = new Set<(changes: Change[]) => void>();
  readonly #layers = new Set<Layer<Values>>();
  #loaded: Snapshot<Values> | undefined;

  /** @internal */
  constructor(entries: Entry[], envPrefix: string) {
    this.entries = entries;
    this.envPrefix = envPrefix;
  }

  /** @internal */
  get isLoaded(): boolean {
    return this.#loaded !== undefined;
  }

  /** What the last `load` gave. If there has been none, this makes one. */
  get settings(): Values {
    return this.#snapshot().settings;
  }

  /** Reads the sources. Throws a `ConfigError` that lists every error, and prints a warning for a deprecated option. */
  load(sources: Sources<Values> = {}): Values {
    return this.#load(sources).settings;
  }

  /** Every error and warning, with nothing loaded. An unknown name is an error here, whatever `unknown` says. */
  check(sources: Sources<Values> = {}): ConfigProblem[] {
    checkSources(sources);
    const { problems } = resolve(this.entries, sources, false);
    return [...problems, ...strayVariables(this.entries, this.envPrefix, sources.env ?? process.env)];
  }

  /**
   * Reads the sources again, and applies what is mutable. `ignored` is what needs a restart. If anything is wrong, it
   * throws and nothing changes.
   */
  reload(): { changed: Change[]; ignored: Change[] } {
    return this.prepareReload()();
  }

  /** @internal The part of `reload` that can throw. Gives the rest, so that several configs can change together. */
  prepareReload(): () => { changed: Change[]; ignored: Change[] } {
    const held = this.#snapshot();
    const fresh = sound(this.#resolve());
    const isMutable = ({ option }: Entry): boolean => Boolean(option.spec.mutable);
    // Settled again, so that a mutable option's `$name` is the value in force, and not one that awaits a restart.
    const assignments = [
      ...held.assignments.filter(({ entry }) => !isMutable(entry)),
      ...fresh.assignments.filter(({ entry }) => isMutable(entry)),
    ];
    const { values } = sound(settle(this.entries, this.#layered(assignments)));
    const ignored = changesOf(held.values, fresh.values, (entry) => !isMutable(entry));
    return () => {
      held.assignments = assignments;
      return { changed: this.#tell(adopt(held.values, values, isMutable)), ignored };
    };
  }

  /**
   * Changes values in the settings that are in use, mutable or not, and gives the function that restores them. They
   * are checked as any others are, and outlast a `load` or `reload`. `undefined` takes an option back to its default.
   * @example t.after(config.override({ mail: { host: 'localhost' } }));
   */
  override(values: NonNullable<Sources<Values>['overrides']>): () => void {
    const reader = new Reader(this.entries, false);
    const layer: Layer<Values> = { assignments: reader.overrides(values), snapshots: new Set() };
    const named = new Set(layer.assignments.map(({ entry }) => entry));
    const touched = (entry: Entry): unknown => named.has(entry) || entry.option.spec.substitute;
    const trial = settle(this.entries, this.#layered(this.#loaded?.assignments ?? [], [...this.#layers, layer]));
    // Before a load, what is not set yet may still be.
    const faults = trial.problems.filter((problem) => this.#loaded || !trial.missing.includes(problem));
    sound({ problems: [...reader.problems, ...faults] });

    const apply = (): void => {
      for (const snapshot of layer.snapshots) {
        const changes = adopt(
          snapshot.values,
          settle(this.entries, this.#layered(snapshot.assignments)).values,
          touched,
        );
        if (snapshot === this.#loaded) this.#tell(changes);
      }
    };
    this.#layers.add(layer);
    if (this.#loaded) layer.snapshots.add(this.#loaded);
    apply();
    return () => {
      if (this.#layers.delete(layer)) apply();
    };
  }

  /** Calls the listener after each `reload`, `override` or restoring that changes something. Gives the function that stops this. */
  onChange(listener: (changes: Change[]) => void): () => void {
    this.#listeners.add(listener);
    return () => void this.#listeners.delete(listener);
  }

  /** @example config.sourceOf('mail.host'); // 'site.conf:12', '--mail-host', 'DEWBERRY_MAIL_HOST', 'override' or 'default' */
  sourceOf(name: string): string {
    const found = this.#snapshot().values.find(({ entry }) => entry.name === name);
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
    if (format !== 'ini' && format !== 'json')
      throw new TypeError(`A sample's format must be 'ini' or 'json'; got ${inspect(format)}`);
    return format === 'json' ? jsonSample(this.entries) : iniSample(this.entries);
  }

  /** The values in force and where each came from, with secrets masked. */
  show(): string {
    return listing(this.#snapshot().values);
  }

  /** @internal Keeps `console.log(config)` from printing the environment and the flags. */
  [inspect.custom](): string {
    return `Config { ${this.entries.map(({ name }) => name).join(', ')} }`;
  }

  #snapshot(): Snapshot<Values> {
    return this.#loaded ?? this.#load({});
  }

  #load(sources: Sources<Values>): Snapshot<Values> {
    checkSources(sources);
    const command = commandOf();
    command?.loaded.push(this);
    this.sources = sources;
    const { values, problems, assignments } = this.#resolve();
    // A module may catch the failure of files of its own, to go on without them.
    const defers =
      Reflect.get(globalThis, SURVEY) && (sources.unknown === 'ignore' || !(sources.files || sources.dirs));
    this.deferred = defers && problems.some(isFault) ? new ConfigError(problems) : undefined;
    if (!this.deferred) sound({ problems });
    if (!command) for (const problem of problems.filter(isUrgent)) console.warn(lineOf(problem));
    const settings = viewOf(values, this.deferred) as Values; // The entries come from the declaration that Values does.
    this.#loaded = { assignments, values, settings };
    for (const { snapshots } of this.#layers) snapshots.add(this.#loaded);
    return this.#loaded;
  }

  #resolve(): Resolution {
    const command = commandOf();
    const sources = command ? { ...this.sources, argv: command.argv } : this.sources;
    const shared = command !== undefined || sources.unknown === 'ignore';
    return resolve(this.entries, sources, shared, (assignments) => this.#layered(assignments));
  }

  /** Each override takes the place of all that was said of its option before. */
  #layered(assignments: Assignment[], layers = [...this.#layers]): Assignment[] {
    return layers
      .flatMap((layer) => layer.assignments)
      .reduce(
        (earlier, next) => [...earlier.filter(({ entry }) => entry !== next.entry), ...(hasValue(next) ? [next] : [])],
        assignments,
      );
  }

  #tell(changes: Change[]): Change[] {
    for (const listener of changes.length > 0 ? [...this.#listeners] : []) {
      (async () => listener(changes))().catch((failure) =>
        console.error('dewberry: a listener to the settings failed:', failure),
      );
    }
    return changes;
  }
}

export function commandOf(): Command | undefined {
  return Reflect.get(globalThis, COMMAND);
}

function sound<Result extends { problems: ConfigProblem[] }>(result: Result): Result {
  if (result.problems.some(isFault)) throw new ConfigError(result.problems);
  return result;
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
  const config = new Config<Settings<Declared>>(entriesOf(declaration, envPrefix), envPrefix);
  const command = commandOf();
  if (command?.intercept) command.declared = [...(command.declared ?? []), config];
  return config;
}
