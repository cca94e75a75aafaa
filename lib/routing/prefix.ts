import type { CharSet } from './char-set.js';
import { isStart, type Term } from './syntax.js';

const MAX_PREFIXES = 32;

/** A prefix so far. It is `open` while what follows in the pattern still follows directly in the path. */
interface Lead {
  text: string;
  anchored: boolean;
  open: boolean;
}

/** Maps a character to one of 128 buckets, so that both cases of a letter share one. Collisions only cost time. */
export function bucket(code: number): number {
  return code < 128 ? code | 32 : String.fromCharCode(code).toUpperCase().charCodeAt(0) & 127;
}

/** Texts, one of which starts every path that the pattern can match, if characters are compared by `bucket`. */
export function prefixesOf(pattern: Term): string[] {
  const leads = extend([{ text: '', anchored: false, open: true }], pattern);
  const texts = [...new Set(leads.map(({ text }) => text))];
  return texts.filter((text) => !texts.some((other) => other !== text && text.startsWith(other)));
}

function extend(leads: Lead[], term: Term): Lead[] {
  const open = leads.filter((lead) => lead.open);
  if (open.length === 0) return leads;
  const all = [...leads.filter((lead) => !lead.open), ...advance(open, term)];
  return all.length > MAX_PREFIXES ? close(leads) : all;
}

function advance(leads: Lead[], term: Term): Lead[] {
  switch (term.kind) {
    case 'char': {
      const samples = samplesOf(term.set);
      return leads.flatMap((lead) =>
        lead.anchored && samples ? samples.map((sample) => ({ ...lead, text: lead.text + sample })) : close([lead]),
      );
    }
    case 'sequence':
    case 'group':
      return term.parts.reduce(extend, leads);
    case 'choice':
      return term.parts.flatMap((part) => extend(leads, part));
    case 'repeat': {
      const once = extend(leads, term.parts[0]);
      return [...(term.min === 0 ? leads : []), ...(term.max === 1 ? once : close(once))];
    }
    case 'edge':
    case 'look':
      return isStart(term) ? leads.map((lead) => ({ ...lead, anchored: true })) : leads;
    default:
      return close(leads);
  }
}

function close(leads: Lead[]): Lead[] {
  return leads.map((lead) => ({ ...lead, open: false }));
}

/** One character from each bucket that a small set touches. */
function samplesOf(set: CharSet): string[] | undefined {
  const samples = new Map<number, string>();
  for (const [low, high] of set) {
    if (high > 0xffff || high - low > 4) return undefined;
    for (let code = low; code <= high; code++) samples.set(bucket(code), String.fromCharCode(code));
  }
  return samples.size <= 4 ? [...samples.values()] : undefined;
}
