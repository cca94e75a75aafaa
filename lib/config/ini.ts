import { isUtf8 } from 'node:buffer';

export interface IniValue {
  text: string;
  quoted: boolean;
  /** Why free text may have been meant otherwise than it was read. */
  doubt?: string;
}

/** A fault never repeats the line, which may hold a secret. */
export type IniLine = { line: number } & ({ section: string } | { key: string; value: IniValue } | { fault: string });

/** Reads a file's lines, less blank ones and comments. */
export function parseIni(bytes: Buffer): IniLine[] {
  const text = decoded(bytes);
  if (typeof text !== 'string') return [text];
  return text.split(/\r\n?|\n/).flatMap((raw, index): IniLine | [] => {
    const line = index + 1;
    const content = raw.trim();
    if (content === '' || /^[#;]/.test(content)) return [];
    if (content.startsWith('[')) {
      const section = /^\[([^[\]]+)\]\s*(?:[#;].*)?$/s.exec(content)?.[1]?.trim();
      return section ? { line, section } : { line, fault: 'a section is written as [name], on a line of its own' };
    }
    const mark = content.search(/[=:]/);
    if (mark < 1)
      return { line, fault: 'expected name = value, a [section] or a comment; a value cannot run over several lines' };
    return { line, key: content.slice(0, mark).trim(), value: readValue(content.slice(mark + 1)) };
  });
}

function decoded(bytes: Buffer): string | IniLine {
  const mark = bytes.toString('hex', 0, 2);
  const lineAt = (text: string, at: number): number => text.slice(0, at).split(/\r\n?|\n/).length;
  let text = bytes.toString();
  if (mark === 'fffe' || mark === 'feff') {
    try {
      text = new TextDecoder(mark === 'fffe' ? 'utf-16le' : 'utf-16be', { fatal: true }).decode(bytes);
    } catch {
      return { line: 1, fault: 'the file is marked as UTF-16, and is damaged or cut short' };
    }
  } else if (!isUtf8(bytes) && !text.includes('\0')) {
    return { line: lineAt(text, text.indexOf('\ufffd')), fault: 'this is not UTF-8: save the file as UTF-8' };
  }
  if (!text.includes('\0')) return text;
  const fault = 'there is a NUL here, as in UTF-32, UTF-16 without its mark, or a binary file: save the file as UTF-8';
  return { line: lineAt(text, text.indexOf('\0')), fault };
}

function readValue(rest: string): IniValue {
  const trimmed = rest.trim();
  const whole = /^(?:"([^"]*)"|'([^']*)')(?=\s*(?:[#;]|$))/.exec(trimmed);
  if (whole) return { text: whole[1] ?? whole[2] ?? '', quoted: true };

  // A comment starts at a # or ; that follows a space, outside the quotes of an item.
  const marks = rest.matchAll(/(?<=^|[,:])\s*(?:"[^"]*"|'[^']*')|\s([#;])/g);
  const comment = [...marks].find((match) => match[1] !== undefined);
  const text = rest.slice(0, comment?.index).trim();
  let doubt: string | undefined;
  if (comment && /[^\s#;]/.test(rest[comment.index + 2] ?? ' ')) {
    doubt = `its ${comment[1]} may start a comment or be part of the value: quote the value, or put a space after the ${comment[1]}`;
  } else if (/^[“”„‘’].*[“”‘’]$/s.test(text)) doubt = 'it is in curly quotes: use straight ones';
  return { text, quoted: false, doubt };
}

/** The inverse of reading a value, as far as there is one: a file cannot hold a line break in a value. */
export function iniText(text: string): string {
  const plain = !/^$|^["'“”„‘’#;\s]|\s$|\s[#;]/.test(text);
  return (plain ? text : text.includes('"') ? `'${text}'` : `"${text}"`).replace(/[\r\n]+/g, ' ');
}
