import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { type Entry, folded, type Spelling, snake, spellingsOf } from './declaration.js';
import { type IniValue, parseIni } from './ini.js';
import { type ConfigProblem, suggestion } from './problems.js';

/** Where settings come from, strongest first. */
export interface Sources<Values = object> {
  overrides?: { readonly [Name in keyof Values]?: Partial<Values[Name]> };
  /** Flags, such as `process.argv.slice(2)`. `--config-file` and `--config-dir` add to the files and folders. */
  argv?: readonly string[];
  /** The default is `process.env`. */
  env?: Readonly<Record<string, string | undefined>>;
  /** Folders, whose `.conf` and `.ini` files are read in order of name, after `files`. */
  dirs?: readonly string[];
  /** INI files. A later one wins. */
  files?: readonly string[];
}

/** One place that sets an option. */
export interface Assignment {
  entry: Entry;
  spelling: Spelling;
  source: 'file' | 'env' | 'flag' | 'override';
  place: string;
  given: { text: string } | { ini: IniValue } | { value: unknown };
}

/** Collects what the sources say about some options, and what is wrong with the sources themselves. */
export class Reader {
  readonly problems: ConfigProblem[] = [];
  readonly #entries: Entry[];
  readonly #known: Map<string, { entry: Entry; spelling: Spelling }>;
  /** Other options share the sources, so a name that is not known here is no fault. */
  readonly #shared: boolean;

  constructor(entries: Entry[], shared: boolean) {
    this.#entries = entries;
    this.#shared = shared;
    this.#known = new Map(
      entries.flatMap((entry) => spellingsOf(entry).map((spelling) => [folded(spelling.name), { entry, spelling }])),
    );
  }

  /** Weakest first. */
  read({ overrides = {}, argv = [], env = process.env, dirs = [], files = [] }: Sources): Assignment[] {
    const flags = this.#flags(argv);
    const paths = [
      ...files,
      ...dirs.flatMap((dir) => this.#folder(dir)),
      ...flags.files,
      ...flags.dirs.flatMap((dir) => this.#folder(dir)),
    ];
    return [
      ...paths.flatMap((path) => this.#file(path)),
      ...this.#variables(env),
      ...flags.assignments,
      ...this.#overrides(overrides),
    ];
  }

  #error(place: string, message: string): [] {
    this.problems.push({ level: 'error', place, message });
    return [];
  }

  #unknown(place: string, message: string): [] {
    return this.#shared ? [] : this.#error(place, message);
  }

  #unreadable(path: string, failure: unknown): [] {
    const reasons: Record<string, string> = {
      ENOENT: 'there is no such file or folder',
      EACCES: 'it may not be read',
      EISDIR: 'this is a folder, not a file',
      ENOTDIR: 'this is not a folder',
    };
    return this.#error(path, reasons[Object(failure).code] ?? Object(failure).message);
  }

  #folder(dir: string): string[] {
    try {
      return readdirSync(dir)
        .filter((name) => /^[^.].*\.(?:conf|ini)$/i.test(name))
        .sort()
        .map((name) => join(dir, name));
    } catch (failure) {
      return this.#unreadable(dir, failure);
    }
  }

  #file(path: string): Assignment[] {
    let bytes: Buffer;
    try {
      bytes = readFileSync(path);
    } catch (failure) {
      return this.#unreadable(path, failure);
    }
    const groups = [...new Set([...this.#known.values()].map(({ spelling }) => spelling.group))];
    const sectionOf = (group: string): string => `[${snake(group) || 'DEFAULT'}]`;
    const firstLines = new Map<Entry, number>();
    let group: string | undefined = '';
    return parseIni(bytes).flatMap((item): Assignment | [] => {
      const place = `${path}:${item.line}`;
      if ('fault' in item) return this.#error(place, item.fault);
      if ('section' in item) {
        group =
          folded(item.section) === 'default'
            ? ''
            : groups.find((name) => name && folded(name) === folded(item.section));
        if (group !== undefined) return [];
        return this.#unknown(
          place,
          `there is no section [${item.section}]${suggestion(`[${item.section}]`, groups.map(sectionOf))}`,
        );
      }
      if (group === undefined) return [];
      const found = this.#known.get(folded(group + item.key));
      if (found?.spelling.group !== group) {
        const elsewhere = found?.spelling ?? this.#entries.find(({ key }) => folded(key) === folded(item.key));
        const near = this.#entries.filter((entry) => entry.group === group).map(({ ini }) => ini);
        const hint = elsewhere
          ? `; did you mean ${elsewhere.ini} in ${sectionOf(elsewhere.group)}?`
          : suggestion(item.key, near);
        return this.#unknown(place, `there is no option ${item.key.slice(0, 40)} in ${sectionOf(group)}${hint}`);
      }
      const first = firstLines.get(found.entry);
      if (first && !found.entry.option.kind.repeats)
        return this.#error(place, `${found.entry.ini} is set twice, here and on line ${first}: keep one`);
      firstLines.set(found.entry, item.line);
      return { ...found, source: 'file', place, given: { ini: item.value } };
    });
  }

  /** A variable that is set to nothing counts as not set. */
  #variables(env: NonNullable<Sources['env']>): Assignment[] {
    return this.#entries.flatMap((entry): Assignment | [] => {
      const place = [entry.variable, entry.old?.variable, entry.option.spec.env].find((name) => name && env[name]);
      if (place === undefined) return [];
      const spelling = entry.old?.variable === place ? entry.old : entry;
      return { entry, spelling, source: 'env', place, given: { text: env[place] ?? '' } };
    });
  }

  #flags(argv: readonly string[]): { assignments: Assignment[]; files: string[]; dirs: string[] } {
    const [assignments, files, dirs]: [Assignment[], string[], string[]] = [[], [], []];
    const { tokens } = parseArgs({ args: [...argv], strict: false, tokens: true });
    for (let token = tokens.shift(); token; token = tokens.shift()) {
      if (token.kind === 'positional')
        this.#unknown(`argument ${token.index + 1}`, 'this is neither a flag nor the value of one');
      if (token.kind !== 'option') continue;
      const { name, rawName: place } = token;
      const negated = this.#known.has(folded(name)) ? undefined : this.#known.get(folded(name).replace(/^no/, ''));
      const found =
        this.#known.get(folded(name)) ?? (negated?.entry.option.kind.type === 'boolean' ? negated : undefined);
      const kind = found?.entry.option.kind;
      let text = token.value;
      const next = argv[token.index + 1];
      const follows =
        next !== undefined &&
        !next.startsWith('--') &&
        !negated &&
        (kind?.type !== 'boolean' || kind.parse(next) !== undefined);
      if (text === undefined && follows) {
        text = next;
        // A value such as -15 has been read as the flags -1 and -5.
        while (tokens[0]?.index === token.index + 1) tokens.shift();
      }
      const paths = name === 'config-file' ? files : name === 'config-dir' ? dirs : undefined;
      if (!found && !paths) {
        const names = [...this.#entries.map(({ flag }) => flag), '--config-file', '--config-dir'];
        this.#unknown(place, `there is no such flag${suggestion(name, names)}`);
      } else if (negated && text !== undefined) this.#error(place, 'it takes no value');
      else if (text === undefined && kind?.type !== 'boolean') this.#error(place, 'it needs a value');
      else if (found) assignments.push({ ...found, source: 'flag', place, given: { text: text ?? `${!negated}` } });
      else paths?.push(text ?? '');
    }
    return { assignments, files, dirs };
  }

  #overrides(overrides: object, group = ''): Assignment[] {
    return Object.entries(overrides).flatMap(([key, value]): Assignment | Assignment[] => {
      if (value === undefined) return [];
      const name = group + key;
      const entry = this.#entries.find((candidate) => candidate.name === name);
      if (entry) return { entry, spelling: entry, source: 'override', place: '', given: { value } };
      if (this.#entries.some((candidate) => candidate.group === name))
        return this.#overrides(Object(value), `${name}.`);
      return this.#error(
        '',
        `there is no option ${name}${suggestion(
          name,
          this.#entries.map((known) => known.name),
        )}`,
      );
    });
  }
}
