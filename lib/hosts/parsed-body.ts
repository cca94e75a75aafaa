import type { IncomingMessage } from 'node:http';
import { FORM_TYPE } from '../body/body.js';
import { isJsonType, mediaType } from '../http/charset.js';

/**
 * A body that the host's parser has left on the request. It is written out again, so that it is read by the same
 * rules and limits as any other.
 */
export function parsedBody(req: IncomingMessage & { body?: unknown }): { bytes: Buffer; type?: string } {
  const { body } = req;
  const type = mediaType(req.headers['content-type']);
  if (Buffer.isBuffer(body)) return { bytes: body };
  if (typeof body === 'string') return { bytes: Buffer.from(body), type };
  if (body === undefined) {
    throw new Error(
      'The host has read the request body and left nothing in req.body: mount the app ahead of its parser',
    );
  }
  if (isJsonType(type) || !(type === FORM_TYPE || type.startsWith('multipart/'))) {
    return { bytes: Buffer.from(JSON.stringify(body)), type: 'application/json' };
  }
  return { bytes: Buffer.from(new URLSearchParams(fieldsOf(body, '')).toString()), type: FORM_TYPE };
}

function fieldsOf(value: unknown, name: string): [string, string][] {
  if (typeof value !== 'object' || value === null) return [[name, String(value)]];
  const appends = Array.isArray(value) && value.every((item) => typeof item !== 'object');
  return Object.entries(value).flatMap(([key, item]) => {
    if (appends) return fieldsOf(item, name.endsWith('[]') ? name : `${name}[]`);
    return fieldsOf(item, name ? `${name}[${key}]` : key);
  });
}
