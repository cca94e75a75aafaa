/** Ids only tell requests apart in logs, so a random mark for the process and a counter will do. */
const mark = `${Math.random().toString(36).slice(2, 10).padEnd(8, '0')}-`;
let count = 0;

export function requestId(incoming: string | undefined): string {
  return incoming !== undefined && /^[\w.:=+/@-]{1,128}$/.test(incoming) ? incoming : mark + ++count;
}
