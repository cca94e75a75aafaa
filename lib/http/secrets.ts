const SECRET = /auth|cookie|pass|pwd|secret|token|key|session|credential|signature|card|cvv/i;
const MASK = '****';

/** A copy of headers, fields or JSON that is fit to show: values under names that suggest a secret are hidden. */
export function masked(value: unknown, name = ''): unknown {
  if (SECRET.test(name)) return MASK;
  if (typeof value === 'string') return /^(?:referer|location)$/.test(name) ? maskedUrl(value) : value;
  if (typeof value === 'bigint') return `${value}`;
  if (typeof value !== 'object' || value === null || value instanceof Date) return value;
  if (value instanceof Blob) return `(a file of ${value.size} bytes)`;
  if (Array.isArray(value)) return value.map((item) => masked(item));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, masked(item, key)]));
}

export function maskedUrl(url: string): string {
  const start = url.indexOf('?') + 1;
  if (start === 0) return url;
  const fields = url.slice(start).split('&');
  const isSecret = (field: string): boolean => [...new URLSearchParams(field).keys()].some((name) => SECRET.test(name));
  return (
    url.slice(0, start) + fields.map((field) => (isSecret(field) ? field.replace(/=.*/s, `=${MASK}`) : field)).join('&')
  );
}
