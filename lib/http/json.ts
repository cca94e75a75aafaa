export const JSON_TYPE = 'application/json; charset=utf-8';

export function stringifyJson(value: unknown): string {
  const text: string | undefined = JSON.stringify(value ?? null);
  if (text === undefined) throw new TypeError(`A ${typeof value} cannot be sent as JSON`);
  return text;
}
