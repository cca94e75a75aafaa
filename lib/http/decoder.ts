/**
 * Node decodes with ICU's tables, which differ from the Encoding Standard's that browsers write. Where they lack a
 * character they do not fail, but give these: mostly C1 controls and private-use characters.
 */
const MISREAD: Record<string, RegExp | undefined> = {
  'euc-kr': /[\x80-\x9f\ue000-\uf8ff]/,
  big5: /[\x80-\x9f\u2593\ue000-\uf8ff]/,
  'euc-jp': /[\x80-\x9f\ue000-\uf8ff]/,
  'koi8-u': /[\u255d\u256c]/,
  'windows-874': /[\ue000-\uf8ff]/,
  'windows-1253': /\xaa/,
};

/** IBM's additions to EUC-JP, where other vendors have other characters. */
const IBM_EUC_JP = /\x8e[\xe0-\xfe]|\x8f[\xf3-\xfe]/;
const IBM_CONTROLS = '\x1a\x1c\x7f';

/** Gives the characters that a browser would, or throws. */
export function decodeStrictly(bytes: Buffer, encoding: string): string {
  // The Standard reads GBK as its superset. ICU's own GBK has private-use characters in place of real ones.
  const text = decodeWith(encoding === 'gbk' ? 'gb18030' : encoding, bytes);
  if (MISREAD[encoding]?.test(text) || (encoding === 'euc-jp' && IBM_EUC_JP.test(bytes.toString('latin1')))) {
    throw new RangeError(`Not in this runtime's table of ${encoding}`);
  }
  if (encoding !== 'shift_jis' && encoding !== 'ibm866') return text;
  // ICU swaps three control characters in these, as IBM's PCs did.
  const swapped = decodeWith(encoding, Buffer.from(IBM_CONTROLS));
  return text.replace(new RegExp(`[${IBM_CONTROLS}]`, 'g'), (char) => IBM_CONTROLS.charAt(swapped.indexOf(char)));
}

function decodeWith(encoding: string, bytes: Buffer): string {
  const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  // Without `stream`, Node 20.20 reads windows-1252 as ISO 8859-1, and loses the euro sign and curly quotes.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}
