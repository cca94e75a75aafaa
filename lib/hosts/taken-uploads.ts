import { isUtf8 } from 'node:buffer';
import { createReadStream, existsSync } from 'node:fs';
import type { HostBody } from '../body/source.js';
import { bytesOf } from '../http/chunks.js';
import { quote } from '../http/quote.js';

export type Field = [name: string, value: string];

/** Where multer leaves files: one, a list, or lists by field. */
export interface Uploaded {
  file?: unknown;
  files?: unknown;
}

interface Upload {
  field: string;
  name: string;
  type: string;
  /** The bytes, or the path of a file that has them. */
  content: Uint8Array | string;
}

export function uploadsOf({ file, files }: Uploaded): Upload[] {
  return [file ?? [], Object.values(files ?? [])].flat(2).map(uploadOf);
}

function uploadOf(file: unknown): Upload {
  const { fieldname, originalname, mimetype, buffer, path } = Object(file);
  const content = bytesOf(buffer) ?? (typeof path === 'string' && existsSync(path) ? path : undefined);
  if (content === undefined || typeof fieldname !== 'string' || typeof originalname !== 'string') {
    throw new Error(
      `Middleware has taken the upload${originalname ? ` ${quote(String(originalname))}` : 's'}, and left no buffer ` +
        "or path as multer does. Mount the app ahead of it, or make the route unread and use req.native's files",
    );
  }
  return { field: fieldname, name: originalname, type: String(mimetype), content };
}

/** Puts a form that was split into fields and files together again. */
export function multipartOf(fields: Field[], uploads: Upload[]): HostBody {
  const boundary = globalThis.crypto.randomUUID();
  const head = (name: string, more = ''): Buffer =>
    Buffer.from(`--${boundary}\r\nContent-Disposition: form-data; name="${quoted(name)}"${more}\r\n\r\n`);
  async function* chunks(): AsyncGenerator<Uint8Array> {
    for (const [name, value] of fields) yield Buffer.concat([head(name), Buffer.from(`${value}\r\n`)]);
    for (const { field, name, type, content } of uploads) {
      yield head(field, `; filename="${quoted(name)}"\r\nContent-Type: ${type.replace(/[\r\n]/g, '')}`);
      yield* typeof content === 'string' ? createReadStream(content) : [content];
      yield Buffer.from('\r\n');
    }
    yield Buffer.from(`--${boundary}--\r\n`);
  }
  return { chunks, type: `multipart/form-data; boundary=${boundary}`, differs: 'text' };
}

/** As a browser writes a name. multer reads its UTF-8 as Latin-1 unless it is told not to, which is undone here. */
function quoted(name: string): string {
  const bytes = Buffer.from(name, 'latin1');
  const text = bytes.toString('latin1') === name && isUtf8(bytes) ? bytes.toString() : name;
  return text.replace(/["\r\n]/g, encodeURIComponent);
}
