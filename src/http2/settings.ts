import {
  ConnectionError,
  DEFAULT_TABLE_BYTES,
  DEFAULT_WINDOW_BYTES,
  ErrorCode,
  MAX_31_BITS,
  MAX_PAYLOAD_BYTES,
} from "./frames.ts";

const Setting = Object.freeze({ tableSize: 1, push: 2, maxStreams: 3, window: 4, frameSize: 5, extendedConnect: 8 });
const SETTING_BYTES = 6;

/** What one side tells the other in a SETTINGS frame. */
export interface Settings {
  readonly maxConcurrentStreams: number;
  readonly streamWindowBytes: number;
  readonly headerTableBytes: number;
  /** Whether clients may send extended CONNECT (RFC 8441). */
  readonly allowConnect: boolean;
}

export const DEFAULT_SETTINGS: Settings = Object.freeze({
  maxConcurrentStreams: Infinity,
  streamWindowBytes: DEFAULT_WINDOW_BYTES,
  headerTableBytes: DEFAULT_TABLE_BYTES,
  allowConnect: false,
});

export function encodeSettings(settings: Settings): Buffer {
  const pairs: [id: number, value: number][] = [
    [Setting.tableSize, settings.headerTableBytes],
    [Setting.push, 0],
    [Setting.maxStreams, settings.maxConcurrentStreams],
    [Setting.window, settings.streamWindowBytes],
  ];
  if (settings.allowConnect) pairs.push([Setting.extendedConnect, 1]);
  const payload = Buffer.alloc(SETTING_BYTES * pairs.length);
  let at = 0;
  for (const [id, value] of pairs) at = payload.writeUInt32BE(value, payload.writeUInt16BE(id, at));
  return payload;
}

/** The earlier settings with the frame's changes. Every table size counts, not only the last (RFC 7541, 4.2). */
export function decodeSettings(payload: Buffer, earlier: Settings, onTableSize: (bytes: number) => void): Settings {
  const settings = { ...earlier };
  for (let at = 0; at < payload.length; at += SETTING_BYTES) {
    const id = payload.readUInt16BE(at);
    const value = payload.readUInt32BE(at + 2);
    if (!isInRange(id, value)) {
      throw new ConnectionError(id === Setting.window ? ErrorCode.flowControl : ErrorCode.protocol, "bad setting");
    }
    if (id === Setting.tableSize) {
      settings.headerTableBytes = value;
      onTableSize(value);
    } else if (id === Setting.maxStreams) settings.maxConcurrentStreams = value;
    else if (id === Setting.window) settings.streamWindowBytes = value;
    else if (id === Setting.extendedConnect) settings.allowConnect = value === 1;
  }
  return settings;
}

function isInRange(id: number, value: number): boolean {
  if (id === Setting.push || id === Setting.extendedConnect) return value <= 1;
  if (id === Setting.frameSize) return value >= MAX_PAYLOAD_BYTES && value < 2 ** 24;
  return id !== Setting.window || value <= MAX_31_BITS;
}
