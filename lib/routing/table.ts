import { bucket } from './prefix.js';

interface Entry<Value> {
  prefix: string;
  order: number;
  value: Value;
}

/**
 * A node of a trie that looks only at the offsets where prefixes differ. The characters between go unchecked, since
 * the pattern itself has the last word. A node is split when a path first reaches it, which keeps start-up cheap.
 */
class Branch<Value> {
  /** The offset whose character picks a child, or -1 before the split. */
  at = -1;
  children: (Branch<Value> | undefined)[] = [];
  /** What a path that stops here can match, in order of registration. */
  values: Value[] = [];
  #own: Entry<Value>[];
  readonly #inherited: Entry<Value>[];

  constructor(own: Entry<Value>[], inherited: Entry<Value>[]) {
    this.#own = own;
    this.#inherited = inherited;
  }

  split(): void {
    const own = this.#own;
    const first = own[0]?.prefix ?? '';
    let at = first.length;
    for (const { prefix } of own) {
      let same = 0;
      while (same < at && same < prefix.length && bucket(prefix.charCodeAt(same)) === bucket(first.charCodeAt(same)))
        same++;
      at = same;
    }
    const here = [...this.#inherited, ...own.filter(({ prefix }) => prefix.length === at)].sort(
      (a, b) => a.order - b.order,
    );
    for (const entry of own) {
      if (entry.prefix.length === at) continue;
      if (this.children.length === 0) this.children = new Array(128).fill(undefined);
      const key = bucket(entry.prefix.charCodeAt(at));
      const child = this.children[key] ?? new Branch<Value>([], here);
      child.#own.push(entry);
      this.children[key] = child;
    }
    this.values = [...new Set(here.map(({ value }) => value))];
    this.at = at;
    this.#own = [];
  }
}

/** An ordered list that can narrow itself, by literal prefix, to the few values worth trying on a path. */
export class Table<Value> {
  readonly values: Value[] = [];
  readonly #entries: Entry<Value>[] = [];
  #root: Branch<Value> | undefined;

  add(prefixes: readonly string[], value: Value): void {
    for (const prefix of prefixes) this.#entries.push({ prefix, order: this.values.length, value });
    this.values.push(value);
    this.#root = undefined;
  }

  /** Equals `values` less some that cannot match, so trying these in order is the plain scan. */
  candidates(path: string): readonly Value[] {
    this.#root ??= new Branch([...this.#entries], []);
    let branch = this.#root;
    for (;;) {
      if (branch.at < 0) branch.split();
      if (branch.at >= path.length || branch.children.length === 0) return branch.values;
      const child = branch.children[bucket(path.charCodeAt(branch.at))];
      if (child === undefined) return branch.values;
      branch = child;
    }
  }
}
