import type { MessageSink } from "../http/exchange.ts";
import type { RequestHead } from "../http/head.ts";
import type { HeaderMap } from "../http/header-map.ts";
import { enqueue } from "../http2/chunk-queue.ts";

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
    if (chunk.length === 0) this.chunks.push(chunk);
    else enqueue(this.chunks, chunk);
    this.size += chunk.length;
    this.complete = end;
  }

  onTrailers(trailers: HeaderMap): void {
    this.trailers = trailers;
    this.complete = true;
  }

  get endsAtHead(): boolean {
    return this.complete && this.trailers === undefined && this.chunks === undefined;
  }

  replay(sink: MessageSink<RequestHead>): void {
    if (this.head !== undefined) sink.onHead(this.head, this.endsAtHead);
    this.replayAfterHead(sink);
  }

  replayAfterHead(sink: MessageSink<RequestHead>): void {
    const { chunks, trailers } = this;
    const endsInBody = this.complete && trailers === undefined;
    chunks?.forEach((chunk, index) => {
      sink.onData(chunk, endsInBody && index + 1 === chunks.length);
    });
    if (trailers !== undefined) sink.onTrailers(trailers);
  }
}
