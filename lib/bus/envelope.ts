/** A call or an answer travels as a line of JSON, and then its body as it is. */
export interface CallHead {
  method: string;
  url: string;
  headers: Record<string, string>;
}

/** `oversize` stands for an answer that the bus cannot carry. */
export type AnswerHead = { status: number; statusText: string; headers: [string, string][] } | { oversize: true };

export function seal(head: CallHead | AnswerHead, body = ''): string {
  return `${JSON.stringify(head)}\n${body}`;
}

export function unseal<Head extends CallHead | AnswerHead>(text: string): [head: Head, body: string] {
  const end = text.indexOf('\n');
  return [JSON.parse(text.slice(0, end)), text.slice(end + 1)];
}
