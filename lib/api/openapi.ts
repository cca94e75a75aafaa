import { STATUS_CODES } from 'node:http';
import type { App } from '../app/app.js';
import type { Route } from '../app/registry.js';
import { placedRoutes } from '../app/urls.js';
import { Contract, contractOf } from './contract.js';
import { readableTypes, writableTypes } from './formats.js';
import { jsonSchemaOf } from './json-schema.js';
import { type PathParameter, templatesOf } from './path-templates.js';
import { takesQuery } from './validation.js';

export interface OpenApiInfo {
  title?: string;
  version?: string;
  description?: string;
}

type Json = Record<string, unknown>;

const METHODS = ['GET', 'POST', 'PUT', 'PATCH', 'DELETE'];
const PROBLEM = {
  type: 'object',
  required: ['title', 'status'],
  properties: {
    title: { type: 'string' },
    status: { type: 'integer' },
    detail: { type: 'string' },
    causes: { type: 'array', items: { $ref: '#/components/schemas/Problem' } },
    issues: {
      type: 'array',
      items: { type: 'object', properties: { path: { type: 'string' }, message: { type: 'string' } } },
    },
  },
};

/**
 * Describes the app's routes as OpenAPI 3.1. Those that it has no way to write are named in `x-unlisted`.
 * @example get('^openapi\\.json$', () => openapi(app, { title: 'Notes' }));
 */
export function openapi(app: App, { title = 'API', version = '0.0.0', description }: OpenApiInfo = {}): Json {
  const paths: Record<string, Json> = {};
  const schemas: Json = { Problem: PROBLEM };
  const unlisted: string[] = [];
  const ids = new Set<string>();
  /** Two paths may not differ only in the names of their parameters, so the first to come names them. */
  const namesByShape = new Map<string, string[]>();

  for (const { route, mount } of placedRoutes(app.registry)) {
    const methods =
      route.method === '*'
        ? METHODS
        : [route.method].filter((method) => [...METHODS, 'HEAD', 'OPTIONS', 'TRACE'].includes(method));
    const templates = templatesOf(route.pattern.tree());
    if (methods.length === 0 || templates.length === 0)
      unlisted.push(`${route.method} ${mount && `${mount} `}${route.pattern.source}`);
    for (const parts of templates) {
      const groups = parts.filter((part) => typeof part !== 'string');
      const shape = `${mount}/${parts.map((part) => (typeof part === 'string' ? encodeLiteral(part) : '{}')).join('')}`;
      const names = namesByShape.get(shape) ?? groups.map(({ name }) => name);
      namesByShape.set(shape, names);
      const remaining = [...names];
      const path = shape.replaceAll('{}', () => `{${remaining.shift()}}`);
      for (const method of methods) {
        const key = method.toLowerCase();
        if (paths[path]?.[key]) continue;
        const id = unique(
          `${key}_${route.traits.name ?? (path.match(/[a-z\d]+/gi)?.join('_') || 'root')}`.replace(/[^\w.-]/g, '_'),
          ids,
        );
        const parameters = groups.map((group, index) => ({ ...group, name: names[index] ?? group.name }));
        paths[path] = { ...paths[path], [key]: operationOf(route, method, id, parameters, schemas) };
      }
    }
  }
  const info = { title, version, ...(description && { description }) };
  return {
    openapi: '3.1.0',
    info,
    paths,
    components: { schemas },
    ...(unlisted.length > 0 && { 'x-unlisted': unlisted }),
  };
}

function operationOf(
  { traits }: Route,
  method: string,
  operationId: string,
  groups: PathParameter[],
  schemas: Json,
): Json {
  const { validation, expected = [], formats, admit } = traits.terms ? contractOf(traits) : new Contract(traits);
  const schema = validation?.schema;
  const parameters: Json[] = groups.map(({ name, pattern }) => ({
    name,
    in: 'path',
    required: true,
    schema: { type: 'string', ...(isPortable(pattern) && { pattern }) },
  }));
  const pointer = `#/components/schemas/${operationId}`;
  const input = schema && relocated(jsonSchemaOf(schema, 'input'), pointer);
  if (input) schemas[operationId] = input;
  const contentOf = (types: string[], described: Json): Json =>
    Object.fromEntries(types.map((type) => [type, { schema: described }]));

  let requestBody: Json | undefined;
  if (takesQuery(method)) {
    for (const [name, described] of Object.entries(input?.properties ?? {})) {
      const nested = Object(described).type === 'object' && { style: 'deepObject', explode: true };
      parameters.push({
        name,
        in: 'query',
        required: [input?.required].flat().includes(name),
        schema: described,
        ...nested,
      });
    }
  } else if (schema || admit || formats) {
    const types = formats ? readableTypes(formats.byType) : ['application/json'];
    requestBody = { required: schema !== undefined, content: contentOf(types, input ? { $ref: pointer } : {}) };
  }

  const success = traits.status ?? 200;
  const types = success === 204 ? [] : formats ? writableTypes(formats.byType) : admit ? ['application/json'] : [];
  const responses: Json = {};
  for (const status of [success, ...expected, ...(schema ? [400] : [])]) {
    const content =
      status === success
        ? contentOf(types, {})
        : contentOf(['application/problem+json'], { $ref: '#/components/schemas/Problem' });
    // OpenAPI has no statuses above 599.
    responses[status > 599 ? 'default' : status] = {
      description: STATUS_CODES[status] ?? `Status ${status}`,
      ...(Object.keys(content).length > 0 && { content }),
    };
  }
  return { operationId, ...(parameters.length > 0 && { parameters }), ...(requestBody && { requestBody }), responses };
}

/** A schema's references to itself start at its own root, which is no longer the document's. */
function relocated(schema: Json | undefined, pointer: string): Json | undefined {
  if (!schema) return undefined;
  const { $schema: _, ...rest } = schema;
  return JSON.parse(JSON.stringify(rest), (key, value) =>
    key === '$ref' && /^#(?:\/|$)/.test(value) ? pointer + value.slice(1) : value,
  );
}

/** JSON Schema reads patterns with the `u` flag, which is stricter. */
function isPortable(pattern: string): boolean {
  try {
    return new RegExp(pattern, 'u').unicode;
  } catch {
    return false;
  }
}

function encodeLiteral(char: string): string {
  return /^[ -~]$/.test(char) ? char.replace(/[ ?#{}]/, encodeURIComponent) : char;
}

function unique(name: string, taken: Set<string>): string {
  let id = name;
  for (let count = 2; taken.has(id); count++) id = `${name}_${count}`;
  taken.add(id);
  return id;
}
