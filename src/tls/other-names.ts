// Node prints only a few kinds of `otherName`, and without their OIDs, so they are read from the certificate's DER.

export type OtherName = Readonly<{ type: "OTHER_NAME"; oid: string; value: string }>;

type Element = Readonly<{ tag: number; content: Buffer }>;

const OID = 0x06;
const EXTENSIONS = 0xa3;
const OTHER_NAME = 0xa0;
const SUBJECT_ALT_NAME = "2.5.29.17";
/** UTF8String, PrintableString, IA5String and VisibleString. A value of another type matches nothing. */
const TEXT_TAGS: readonly number[] = [0x0c, 0x13, 0x16, 0x1a];

export function otherNamesOf(certificate: Buffer): OtherName[] {
  const [signed] = within(elementsOf(certificate)[0]);
  const [list] = within(within(signed).find(({ tag }) => tag === EXTENSIONS));
  const extension = within(list)
    .map(within)
    .find(([id]) => oidOf(id) === SUBJECT_ALT_NAME);
  const [names] = within(extension?.at(-1));
  return within(names).flatMap((name): OtherName[] => {
    if (name.tag !== OTHER_NAME) return [];
    const [id, wrapper] = within(name);
    const [value] = within(wrapper);
    if (value === undefined || !TEXT_TAGS.includes(value.tag)) return [];
    return [{ type: "OTHER_NAME", oid: oidOf(id), value: value.content.toString() }];
  });
}

function within(element: Element | undefined): Element[] {
  return element ? elementsOf(element.content) : [];
}

/** None if the bytes are not a run of whole elements. */
function elementsOf(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length; ) {
    if (at + 2 > bytes.length) return [];
    const first = bytes.readUInt8(at + 1);
    const lengthBytes = first < 0x80 ? 0 : first - 0x80;
    const start = at + 2 + lengthBytes;
    if (first === 0x80 || lengthBytes > 4 || start > bytes.length) return [];
    const end = start + (lengthBytes === 0 ? first : bytes.readUIntBE(at + 2, lengthBytes));
    if (end > bytes.length) return [];
    elements.push({ tag: bytes.readUInt8(at), content: bytes.subarray(start, end) });
    at = end;
  }
  return elements;
}

function oidOf(element: Element | undefined): string {
  if (element?.tag !== OID) return "";
  const arcs: bigint[] = [];
  let arc = 0n;
  for (const byte of element.content) {
    arc = (arc << 7n) | BigInt(byte & 0x7f);
    if (byte >= 0x80) continue;
    arcs.push(arc);
    arc = 0n;
  }
  // The first two arcs share one number.
  const [joined = 0n, ...rest] = arcs;
  const root = joined < 80n ? joined / 40n : 2n;
  return [root, joined - root * 40n, ...rest].join(".");
}
