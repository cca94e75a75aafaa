import { type Entry, sectionOf } from './declaration.js';
import { iniText } from './ini.js';
import { formatted, MASK, shown } from './option.js';
import type { Resolved } from './resolution.js';
import { escaping } from './substitution.js';

const WIDTH = 100;

function wrapped(text: string, lead: string): string[] {
  const lines: string[] = [];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    const last = lines.at(-1);
    if (last !== undefined && last.length + word.length < WIDTH) lines[lines.length - 1] += ` ${word}`;
    else lines.push(lead + word);
  }
  return lines;
}

function notesOf({ option: { kind, spec } }: Entry): string {
  const marks = (['required', 'secret', 'advanced', 'mutable', 'deprecated'] as const).filter((mark) => spec[mark]);
  const ways = [...(kind.repeats ? ['may be repeated'] : []), ...(spec.substitute ? ['may use $name'] : [])];
  return [kind.wanted, ...ways, ...marks].join('; ');
}

/** `name = value` lines that read back as this value. */
function assignments({ ini, option }: Entry, value: unknown, kind = option.kind): string[] {
  const { spec } = option;
  if (value === undefined || (kind.repeats && Object(value).length === 0)) return [`${ini} =`];
  if (spec.secret) return [`${ini} = ${MASK}`];
  if (kind.itemized) return [`${ini} = ${formatted(kind, value).replace(/[\r\n]+/g, ' ')}`.trimEnd()];
  return (kind.repeats ? [value].flat() : [value]).map(
    (item) => `${ini} = ${iniText(formatted(kind.repeats ?? kind, item))}`,
  );
}

/** Sections in the order declared, the options outside any group first, and within each the advanced ones last. */
function sections<Item>(items: Item[], entryOf: (item: Item) => Entry): [heading: string, items: Item[]][] {
  const sorted = items.toSorted(
    (a, b) => Number(entryOf(a).option.spec.advanced ?? 0) - Number(entryOf(b).option.spec.advanced ?? 0),
  );
  return [...new Set(['', ...items.map((item) => entryOf(item).group)])].map((group) => [
    `[${sectionOf(group)}]`,
    sorted.filter((item) => entryOf(item).group === group),
  ]);
}

function current(entries: Entry[]): [string, Entry[]][] {
  return sections(
    entries.filter(({ option }) => !option.spec.deprecated),
    (entry) => entry,
  );
}

export function help(entries: Entry[]): string {
  const described = current(entries)
    .flatMap(([, members]) => members)
    .flatMap((entry) => {
      const { kind, spec } = entry.option;
      const usage = kind.type === 'boolean' ? `--[no-]${entry.flag.slice(2)}` : `${entry.flag} <${kind.type}>`;
      const fallback =
        spec.default === undefined ? '' : `; default ${spec.secret ? MASK : formatted(kind, spec.default) || 'empty'}`;
      const variables = [entry.variable, spec.env].filter(Boolean).join(', ');
      return [
        `  ${usage.padEnd(35)} ${variables}`,
        ...wrapped(`${spec.help ?? ''} (${notesOf(entry)}${fallback})`, '      '),
      ];
    });
  return [
    '  --config-file <path>',
    '      An INI file of settings. It may be repeated, and a later one wins.',
    '  --config-dir <path>',
    '      A folder of .conf and .ini files, read in order of name.',
    ...described,
    '',
  ].join('\n');
}

export function iniSample(entries: Entry[]): string {
  const block = (entry: Entry): string[] => [
    '',
    ...wrapped(`${entry.option.spec.help ?? ''} (${notesOf(entry)})`, '# '),
    ...assignments(entry, entry.option.spec.secret ? undefined : entry.option.spec.default).map((line) => `#${line}`),
  ];
  return current(entries)
    .map(([heading, members]) => [heading, ...members.flatMap(block), ''].join('\n'))
    .join('\n');
}

export function jsonSample(entries: Entry[]): string {
  const options = entries.map(({ name, group, ini, flag, variable, old, option }) => {
    const { kind, spec } = option;
    const { help = '', required = false, secret = false, advanced = false, mutable = false, deprecated = false } = spec;
    const names = { name, section: sectionOf(group), key: ini, flag, variable, oldName: old?.name };
    const marks = { required, secret, advanced, mutable, deprecated, substitute: spec.substitute };
    return { ...names, type: kind.type, ...kind.rules, default: shown(option, spec.default), help, ...marks };
  });
  const deprecated = entries.flatMap(({ name, old, option: { spec } }) => [
    ...(old ? [{ name: old.name, replacement: name }] : []),
    ...(spec.deprecated ? [{ name, reason: spec.deprecated === true ? undefined : spec.deprecated }] : []),
  ]);
  return `${JSON.stringify({ options, deprecated }, null, 2)}\n`;
}

/** The values in force as an INI file, each with its origin in a comment. */
export function listing(values: Resolved[]): string {
  const lines = ({ entry, value, origin }: Resolved): string[] =>
    assignments(entry, value, entry.option.spec.substitute ? escaping(entry.option.kind) : undefined).map((line) =>
      line.endsWith(' =') && origin === 'default' ? `#${line}` : `${line.padEnd(39)} # ${origin}`,
    );
  return sections(values, ({ entry }) => entry)
    .map(([heading, members]) => [heading, ...members.flatMap(lines), ''].join('\n'))
    .join('\n');
}
