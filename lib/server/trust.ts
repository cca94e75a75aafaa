import { BlockList, isIP } from 'node:net';

/** How many proxies stand in front, or their addresses: single ones, CIDR ranges, `loopback` and `unix`. */
export type Trust = number | readonly string[];

/** Whether to believe the proxy at this address, which is `hop` steps from the one that connected. */
export type Trusts = (address: string, hop: number) => boolean;

export function parseTrust(text: string): Trust | undefined {
  if (/^\d{1,2}$/.test(text)) return Number(text);
  const items = text
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean);
  return items.every((item) => item === 'unix' || item === 'loopback' || subnetOf(item)) ? items : undefined;
}

export function trustsOf(trust: Trust): Trusts {
  if (typeof trust === 'number') return (_, hop) => hop < trust;
  const list = new BlockList();
  for (const item of trust.flatMap((name) => (name === 'loopback' ? ['127.0.0.0/8', '::1'] : name))) {
    const subnet = subnetOf(item);
    if (subnet) list.addSubnet(...subnet);
  }
  // A connection over a Unix socket has no address.
  return (address, hop) =>
    address === ''
      ? hop === 0 && trust.includes('unix')
      : isIP(address) !== 0 && list.check(address, familyOf(address));
}

function subnetOf(item: string): [address: string, bits: number, family: 'ipv4' | 'ipv6'] | undefined {
  const [, address = '', bits] = /^([^/%]+)(?:\/(\d{1,3}))?$/.exec(item) ?? [];
  const most = isIP(address) === 4 ? 32 : 128;
  return isIP(address) && Number(bits ?? 0) <= most ? [address, Number(bits ?? most), familyOf(address)] : undefined;
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return address.includes(':') ? 'ipv6' : 'ipv4';
}
