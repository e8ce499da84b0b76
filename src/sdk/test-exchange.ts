import type { MessageSink, Party, Reset } from "../http/exchange.ts";
import { HeaderMap } from "../http/header-map.ts";
import type { FakeResponse, TestResponse } from "./test-messages.ts";

type Content = Omit<TestResponse, "status">;

/** One end of an exchange in memory, which takes a whole message. */
export class Collector<Head extends { headers: HeaderMap }> implements Party<Head> {
  /** The other party has cut the exchange. */
  cut = false;
  private head: Head | undefined;
  private readonly chunks: Buffer[] = [];

  constructor(
    private readonly onMessage: (head: Head, content: Content) => void,
    private readonly onReset?: (reason: Reset) => void,
  ) {}

  onHead(head: Head, end: boolean): void {
    this.head = head;
    if (end) this.finish();
  }

  onData(chunk: Buffer, end: boolean): void {
    this.chunks.push(chunk);
    if (end) this.finish();
  }

  onTrailers(trailers: HeaderMap): void {
    this.finish(trailers);
  }

  onInformational(): void {}

  pause(): void {}

  resume(): void {}

  reset(reason: Reset): void {
    this.cut = true;
    this.onReset?.(reason);
  }

  private finish(trailers?: HeaderMap): void {
    if (this.head === undefined || this.cut) return;
    const bytes = Buffer.concat(this.chunks);
    const headers = recordOf(this.head.headers);
    this.onMessage(this.head, { headers, body: bytes.toString(), bytes, trailers: trailers && recordOf(trailers) });
  }
}

export function sendMessage<Head>(
  sink: MessageSink<Head>,
  headOf: (headers: HeaderMap) => Head,
  { headers = {}, body = [], trailers }: Omit<FakeResponse, "status">,
): void {
  const chunks = [body].flat().map((chunk) => Buffer.from(chunk));
  const fields = headerMapOf(headers);
  if (!Array.isArray(body) && trailers === undefined) fields.set("content-length", String(chunks[0]?.length));
  sink.onHead(headOf(fields), chunks.length === 0 && trailers === undefined);
  for (const chunk of chunks) sink.onData(chunk, chunk === chunks.at(-1) && trailers === undefined);
  if (trailers !== undefined) sink.onTrailers(headerMapOf(trailers));
}

function headerMapOf(record: Readonly<Record<string, string>>): HeaderMap {
  return new HeaderMap(Object.entries(record).flatMap(([name, value]) => [name.toLowerCase(), value]));
}

function recordOf(headers: HeaderMap): Record<string, string> {
  return Object.fromEntries(Array.from(headers, ([name]) => [name, headers.get(name) ?? ""]));
}
