import { inspect } from 'node:util';
import { isOption } from './declaration.js';
import { suggestion } from './problems.js';

const COMMON = 'default help required secret advanced mutable deprecated oldName env substitute'.split(' ');

type Shape = [wanted: string, holds: (value: unknown) => boolean];

const NUMBER: Shape = ['a number', (value) => !Number.isNaN(Number(value))];
const isFilled = (value: unknown): value is unknown[] => Array.isArray(value) && value.length > 0;

/** What the value of each rule must be. */
const SHAPES = {
  choices: ['an array that is not empty', isFilled],
  regex: ['a RegExp', (value) => typeof value === 'string' || typeof Object(value).exec === 'function'],
  minLength: NUMBER,
  maxLength: NUMBER,
  min: NUMBER,
  max: NUMBER,
  version: ['4 or 6', (value) => value === 4 || value === 6],
  schemes: [
    "an array of names such as 'https'",
    (value) => isFilled(value) && value.every((name) => typeof name === 'string' && /^[a-z][\w+.-]*$/i.test(name)),
  ],
  of: ['another option, such as opt.port()', isOption],
  parse: ['a function', (value) => typeof value === 'function'],
  wanted: ['text', (value) => typeof value === 'string'],
} satisfies Record<string, Shape>;

export type Rule = keyof typeof SHAPES;

/** Throws for a rule that this type of option would not enforce, as its author would believe that it did. */
export function checkRules(type: string, own: Rule[], spec: object): void {
  const given = new Map(Object.entries(spec).filter(([, value]) => value !== undefined && value !== null));
  for (const [name, value] of given) {
    const rule = own.find((candidate) => candidate === name);
    if (rule && !SHAPES[rule][1](value)) {
      const got = Reflect.get(spec, 'secret') ? '' : `; got ${inspect(value)}`;
      throw new TypeError(`opt.${type}: ${rule} must be ${SHAPES[rule][0]}${got}`);
    }
    if (!rule && !COMMON.includes(name)) refuse(type, own, name);
  }
  for (const [low, high] of [
    ['min', 'max'],
    ['minLength', 'maxLength'],
  ] as const) {
    if (Number(given.get(low)) > Number(given.get(high)))
      throw new TypeError(`opt.${type}: ${low} is more than ${high}, so no value would do`);
  }
}

function refuse(type: string, own: Rule[], name: string): void {
  const lead = `opt.${type} has no rule ${name}`;
  if (Object.hasOwn(SHAPES, name)) {
    const cure = own.includes('of')
      ? `give it to the items, as in { of: opt.string({ … }) }`
      : `it takes ${own.join(', ') || 'none'}, and opt.custom can check anything`;
    throw new TypeError(`${lead}: ${cure}`);
  }
  const hint = suggestion(name, [...own, ...COMMON]);
  if (hint) throw new TypeError(lead + hint);
  // It may be the program's own note, such as a label to read back from `spec`.
  console.warn(`dewberry: ${lead}, so it has no effect`);
}
