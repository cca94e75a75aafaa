import type { Option } from './option.js';

/** Options, and groups of options. */
export type Declaration = Readonly<Record<string, Option | Readonly<Record<string, Option>>>>;

export type Settings<Declared> = {
  readonly [Name in keyof Declared]: Declared[Name] extends Option<infer Value> ? Value : Settings<Declared[Name]>;
};

/** One way to name an option, in each place where it can be set. */
export interface Spelling {
  /** Empty outside any group. */
  group: string;
  key: string;
  /** In code: `mail.replyTo`. */
  name: string;
  /** In a file, under its section: `reply_to`. */
  ini: string;
  /** `--mail-reply-to` */
  flag: string;
  /** `DEWBERRY_MAIL_REPLY_TO` */
  variable: string;
}

export interface Entry extends Spelling {
  option: Option;
  old: Spelling | undefined;
}

/** Letter case and the marks between words do not tell names apart. */
export function folded(name: string): string {
  return name.toLowerCase().replace(/[-_.\s]/g, '');
}

/** A group's section in a file, without its brackets. */
export function sectionOf(group: string): string {
  return snake(group) || 'DEFAULT';
}

function snake(name: string): string {
  return name.replace(/(?<=[a-z\d])(?=[A-Z])|[-.]/g, '_').toLowerCase();
}

export function entriesOf(declaration: Declaration, envPrefix: string): Entry[] {
  const spell = (group: string, key: string): Spelling => {
    const name = group ? `${group}.${key}` : key;
    if (!/^[a-z][\w-]*(?:\.[a-z][\w-]*)?$/i.test(name) || key.includes('.') || folded(group) === 'default') {
      throw new TypeError(
        `${name} cannot be the name of an option: use letters, digits, - and _, in a group other than "default"`,
      );
    }
    const words = snake(name);
    return {
      group,
      key,
      name,
      ini: snake(key),
      flag: `--${words.replaceAll('_', '-')}`,
      variable: envPrefix + words.toUpperCase(),
    };
  };
  const entry = (group: string, key: string, option: unknown): Entry => {
    const spelling = spell(group, key);
    if (!isOption(option))
      throw new TypeError(`${spelling.name} is not an option: make it with opt, and nest groups only one deep`);
    const [oldKey, oldGroup = group] = option.spec.oldName?.split('.').reverse() ?? [];
    const old = oldKey === undefined ? undefined : spell(folded(oldGroup) === 'default' ? '' : oldGroup, oldKey);
    return { ...spelling, option, old };
  };
  const entries = Object.entries(declaration).flatMap(([name, value]) =>
    typeof value !== 'object' || value === null || isOption(value)
      ? entry('', name, value)
      : Object.entries(value).map(([key, option]) => entry(name, key, option)),
  );
  const taken = new Map([
    ['configfile', '--config-file'],
    ['configdir', '--config-dir'],
    ['help', '--help'],
  ]);
  for (const { name } of entries.flatMap(spellingsOf)) {
    if (taken.has(folded(name)))
      throw new TypeError(`The option ${name} cannot be told from ${taken.get(folded(name))} as a flag: rename it`);
    taken.set(folded(name), name);
  }
  return entries;
}

export function spellingsOf(entry: Entry): Spelling[] {
  return entry.old ? [entry, entry.old] : [entry];
}

export function isOption(value: unknown): value is Option {
  return typeof Object(value).kind?.parse === 'function';
}
