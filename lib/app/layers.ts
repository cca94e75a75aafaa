import { type AnyHandler, type Effect, Traits } from './traits.js';

/** The modifiers that were written in one place: on a function, a method or a class, or as one route's arguments. */
export class Layer {
  readonly order = ++ledger.revision;
  /** The later outranks the earlier. */
  readonly uses: Use[] = [];
  reachesRoute = false;
  reachesHookOrPage = false;

  /** `subject` names the place, for a warning. Without it, none is given. */
  add(effect: Effect, subject: string | undefined, written: number = ++ledger.revision): void {
    checkSingle(effect, this.uses);
    const use = { effect, layer: this, subject, written };
    this.uses.push(use);
    if (subject !== undefined) ledger.unchecked.push(use);
  }

  /** Takes over what was put on a function before it was known to be this method. */
  absorb(other: Layer): void {
    for (const use of other.uses) {
      checkSingle(use.effect, this.uses);
      use.layer = this;
      this.uses.push(use);
    }
    this.reachesRoute ||= other.reachesRoute;
  }
}

export interface Use {
  readonly effect: Effect;
  readonly subject: string | undefined;
  /** Higher for what stands earlier in the source, as decorators and nested calls are applied from the last. */
  readonly written: number;
  layer: Layer;
}

/** A method of a class or of an instance. */
export interface Place {
  readonly holder: object;
  readonly key: PropertyKey;
}

type Members = WeakMap<object, Map<PropertyKey, Layer>>;

/** An owner is what decorators are told of a class: the class, its prototype, or its metadata object. */
class Ledger {
  /** Rises with each modifier and registration, which outdates what has been worked out from the earlier ones. */
  revision = 0;
  readonly functions = new WeakMap<AnyHandler, Layer>();
  readonly classes = new WeakMap<object, Layer>();
  readonly statics: Members = new WeakMap();
  readonly methods: Members = new WeakMap();
  /** The metadata objects of a class or an instance. */
  readonly metadata = new WeakMap<object, Set<object>>();
  /** The method that a function is, or stands in for. */
  readonly places = new WeakMap<AnyHandler, Place>();
  /** Work that must wait until the class at hand has had all its decorators. */
  readonly deferred: (() => unknown)[] = [];
  /** Modifiers that no app has yet undertaken to warn of, should they reach no route. */
  readonly unchecked: Use[] = [];
}

/** Shared between installed copies, so that a guard from one is never ignored by an app from another. */
const KEY = Symbol.for('dewberry.modifiers');

export const ledger: Ledger = Reflect.get(globalThis, KEY) ?? new Ledger();
Reflect.set(globalThis, KEY, ledger);

export function runDeferred(): void {
  for (const work of ledger.deferred.splice(0)) work();
}

export function entryIn<Key extends object, Value>(map: WeakMap<Key, Value>, key: Key, make: () => Value): Value {
  const value = map.get(key) ?? make();
  map.set(key, value);
  return value;
}

export function functionLayer(handler: AnyHandler): Layer {
  return entryIn(ledger.functions, handler, () => new Layer());
}

/** The layers of a method: those of its classes, and then its own. In each, a base class comes before its heirs. */
export function layersAt({ holder, key }: Place, isHome = false): { classes: Layer[]; own: Layer[] } {
  const members = typeof holder === 'function' ? ledger.statics : ledger.methods;
  const owners: object[] = [];
  const own: (Layer | undefined)[] = [];
  for (let link: object | null = holder; link !== null; link = Object.getPrototypeOf(link)) {
    for (const owner of [link, Object.getOwnPropertyDescriptor(link, 'constructor')?.value])
      if (owner) owners.push(owner, ...(ledger.metadata.get(owner) ?? []));
    own.push(ledger.functions.get(Object.getOwnPropertyDescriptor(link, key)?.value));
  }
  const classes = owners.map((owner) => ledger.classes.get(owner));
  own.push(...owners.map((owner) => members.get(owner)?.get(key)));
  // As in `services({ sum: Sums.sum })`, the function may be a method of something else.
  const home = isHome ? undefined : ledger.places.get(Object.getOwnPropertyDescriptor(holder, key)?.value);
  const lent = home && home.holder !== holder ? layersAt(home, true) : { classes: [], own: [] };
  return { classes: inOrder([...classes, ...lent.classes]), own: inOrder([...own, ...lent.own]) };
}

export function inOrder(layers: (Layer | undefined)[]): Layer[] {
  return [...new Set(layers)].filter((layer) => layer !== undefined).sort((a, b) => a.order - b.order);
}

/** A later group outranks an earlier one, and its guards run later. Within a group, guards run as they are written. */
export function traitsOf(groups: Use[][]): Traits {
  const traits = new Traits();
  for (const { effect } of new Set(groups.flat())) effect.apply?.(traits);
  const gates = groups.flatMap((uses) =>
    uses.toSorted((a, b) => b.written - a.written).flatMap(({ effect }) => effect.gate ?? []),
  );
  traits.guards = [...new Set(gates)];
  return traits;
}

export function checkSingle({ name, single }: Effect, others: readonly Use[]): void {
  if (single && others.some(({ effect }) => effect.name === name && effect.single?.of !== single.of))
    throw new TypeError(`A handler takes one ${name}: ${single.advice}`);
}

/** What to tell the author of a modifier that has no effect. */
export function strayWarning({ effect, subject, layer }: Use): string | undefined {
  if (layer.reachesRoute || (layer.reachesHookOrPage && effect.anywhere)) return undefined;
  const cure = layer.reachesHookOrPage
    ? 'It has no effect on a hook or an error page'
    : `If a wrapper or bind() hides the function, give the modifier to the route: get(pattern, ${effect.name.replace('()', '(...)')}, handler)`;
  return `${effect.name} on ${subject} reaches no route. ${cure}`;
}
