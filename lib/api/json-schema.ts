import type { Schema } from './schema.js';

export type Json = Record<string, unknown>;

/** What zod shows of each part as it converts it. */
interface ZodPart {
  zodSchema: { _zod: { def: { type: string; coerce?: boolean; in?: ZodPart['zodSchema']; out?: unknown } } };
  jsonSchema: Json;
}

const DATE = { type: 'string', format: 'date-time' };
const FILE = { type: 'string', format: 'binary' };

/** What a schema takes or gives, for a document, if its library offers Standard JSON Schema and can say. */
export function jsonSchemaOf(schema: Schema, side: 'input' | 'output'): Json | undefined {
  return converted(schema, side, ({ zodSchema, jsonSchema }) => {
    const { type, coerce } = zodSchema._zod.def;
    if (type !== 'date') return;
    if (side === 'input' && !coerce) throw new TypeError('No request can hold a Date');
    Object.assign(jsonSchema, DATE);
  });
}

/** Says so, with the cure, if a zod schema takes a `Date` that it does not make itself. */
export function dateFaultOf(schema: Schema): string | undefined {
  const dates = new Set<unknown>();
  const made = new Set<unknown>();
  converted(schema, 'input', ({ zodSchema }) => {
    const { type, coerce, in: first, out } = zodSchema._zod.def;
    if (type === 'date' && !coerce) dates.add(zodSchema);
    if (first?._zod.def.type === 'transform') made.add(out);
  });
  if ([...dates].every((date) => made.has(date))) return undefined;
  return 'The schema takes a Date, which JSON, a form and a query cannot hold: write z.coerce.date()';
}

/** What a schema takes, for reading text. zod describes a `preprocess` by its result, though it is given the text. */
export function takenBy(schema: Schema): Json | undefined {
  return converted(schema, 'input', ({ zodSchema, jsonSchema }) => {
    if (zodSchema._zod.def.in?._zod.def.type !== 'transform') return;
    for (const key of Object.keys(jsonSchema)) delete jsonSchema[key];
  });
}

/** The standard has a converter throw for a part that JSON Schema lacks. One such part must not hide the others. */
function converted(schema: Schema, side: 'input' | 'output', override: (part: ZodPart) => void): Json | undefined {
  const standard = schema['~standard'];
  const lenient: Record<string, Json> = {
    zod: { unrepresentable: 'any', override },
    valibot: {
      errorMode: 'ignore',
      overrideSchema: ({ valibotSchema: { type } }: { valibotSchema: { type: string } }) =>
        type === 'file' ? { ...FILE } : type === 'date' && side === 'output' ? { ...DATE } : undefined,
    },
  };
  try {
    const libraryOptions = lenient[Reflect.get(standard, 'vendor')];
    return Reflect.get(standard, 'jsonSchema')?.[side]({ target: 'draft-2020-12', libraryOptions });
  } catch {
    return undefined;
  }
}

export function isJsonObject(value: unknown): value is Json {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
