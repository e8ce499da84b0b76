import type { MessageSink } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";

/** A message so far, kept to be sent later or again. */
export class RecordedRequest implements MessageSink<RequestHead> {
  complete = false;
  size = 0;
  private head: RequestHead | undefined = undefined;
  private chunks: Buffer[] | undefined = undefined;
  private trailers: HeaderMap | undefined = undefined;

  onHead(head: RequestHead, end: boolean): void {
    this.head = head;
    this.complete = end;
  }

  onData(chunk: Buffer, end: boolean): void {
    this.chunks ??= [];
    this.chunks.push(chunk);
    this.size += chunk.length;
    this.complete = end;
  }

  onTrailers(trailers: HeaderMap): void {
    this.trailers = trailers;
    this.complete = true;
  }

  replay(sink: MessageSink<RequestHead>): void {
    const { head, chunks, trailers } = this;
    const endsInBody = this.complete && trailers === undefined;
    if (head !== undefined) sink.onHead(head, endsInBody && chunks === undefined);
    for (const [index, chunk] of chunks?.entries() ?? [])
      sink.onData(chunk, endsInBody && index + 1 === chunks?.length);
    if (trailers !== undefined) sink.onTrailers(trailers);
  }
}
