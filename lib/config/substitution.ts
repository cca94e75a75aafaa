import { type Entry, folded, spellingsOf } from './declaration.js';
import { accepted, formatted, type Kind } from './option.js';
import { suggestion } from './problems.js';

/** A `$name` that gives no text. The message follows the name of the option that uses it. */
export class BadReference extends Error {
  /** The option that was named, if all that is wrong is that it has no value. */
  readonly unset: Entry | undefined;

  constructor(message: string, unset?: Entry) {
    super(message);
    this.unset = unset;
  }
}

/** The entry's kind, with each `$name` replaced first. That is done item by item, so a comma in a value splits nothing. */
export function substituting(entry: Entry, entries: Entry[], lookUp: (named: Entry) => unknown): Kind<unknown> {
  const textOf = (name: string): string => {
    // What follows a $ in a secret may be part of the secret.
    const uses = `uses ${entry.option.spec.secret ? 'a $name' : `$${name.slice(0, 40)}`}`;
    const named = find(name, entry, entries);
    if (!named) {
      const hint = suggestion(
        name,
        entries.map((known) => known.name),
      );
      throw new BadReference(`${uses}, which is no option${hint || ': declare it, or write $$ for a dollar sign'}`);
    }
    const { kind, spec } = named.option;
    if (spec.secret && !entry.option.spec.secret)
      throw new BadReference(`${uses}, which is secret: declare this option secret too`);
    const value = lookUp(named);
    if (value === undefined) throw new BadReference(`${uses}, which is not set`, named);
    const text = formatted(kind, value);
    if (typeof value === 'object' && (Array.isArray(value) || kind.itemized || text === '[object Object]'))
      throw new BadReference(`${uses}, which is not a single value`);
    return text;
  };
  const fill = (text: string): string =>
    text.replace(/\$(?:\$|([a-z_]\w*)|\{([^{}]*)(\}?))/gi, (_, bare?: string, braced?: string, end?: string) => {
      if (end === '') throw new BadReference('has a brace after a $ that does not close');
      const name = bare ?? braced;
      return name === undefined ? '$' : textOf(name);
    });
  const filling = <Value>(kind: Kind<Value>): Kind<Value> =>
    kind.remade?.(filling) ?? {
      ...kind,
      parse: (text) => kind.parse(fill(text)),
      accept: (value) => accepted(kind, typeof value === 'string' ? fill(value) : value),
    };
  return filling(entry.option.kind);
}

/** The kind, writing each value so that substitution gives it back. */
export function escaping<Value>(kind: Kind<Value>): Kind<Value> {
  return kind.remade?.(escaping) ?? { ...kind, format: (value) => formatted(kind, value).split('$').join('$$') };
}

/** A bare name is looked for in the option's own group, and then outside any. So `[mail] host = mail.$host` works. */
function find(name: string, from: Entry, entries: Entry[]): Entry | undefined {
  const at = (group: string, key: string): Entry | undefined =>
    entries.find((entry) =>
      spellingsOf(entry).some((it) => folded(it.group) === folded(group) && folded(it.key) === folded(key)),
    );
  const [, group, key = name] = /^(.*)\.(.*)$/.exec(name) ?? [];
  if (group !== undefined) return at(folded(group) === 'default' ? '' : group, key);
  const sibling = at(from.group, key);
  return sibling && sibling !== from ? sibling : (at('', key) ?? sibling);
}
