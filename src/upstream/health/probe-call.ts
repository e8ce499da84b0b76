import { LOCAL_RESET, type Responder } from "../../http/exchange.ts";
import type { RequestHead, ResponseHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import type { PendingConnection, UpstreamRequester } from "../host.ts";
import type { PooledHost } from "../pooled-host.ts";
import type { Probe, Verdict } from "./check-session.ts";

export type Answer = Readonly<{ head: ResponseHead; body: Buffer; trailers: HeaderMap | undefined }>;

/** One kind of check that is an HTTP exchange. */
export interface Question {
  head(): RequestHead;
  readonly body: Buffer | undefined;
  /** How much of the response's body `judge` needs. */
  readonly keptBytes: number;
  judge(answer: Answer): Verdict;
}

export function exchangeProbe(target: PooledHost, question: Question): Probe {
  let call: ProbeCall | undefined;
  return {
    run(done): void {
      call = new ProbeCall(question, done);
      call.start(target);
    },
    abort(): void {
      call?.cancel();
      target.closeConnections();
    },
  };
}

class ProbeCall implements UpstreamRequester {
  private readonly request: RequestHead;
  private pending: PendingConnection | undefined = undefined;
  private responder: Responder | undefined = undefined;
  private head: ResponseHead | undefined = undefined;
  private readonly chunks: Buffer[] = [];
  private room: number;
  private over = false;

  constructor(
    private readonly question: Question,
    private readonly done: (verdict: Verdict) => void,
  ) {
    this.request = question.head();
    this.room = question.keptBytes;
  }

  start(target: PooledHost): void {
    this.pending = target.open(this.request, "HTTP/1.1", this);
  }

  cancel(): void {
    if (this.over) return;
    this.over = true;
    this.pending?.cancel();
    this.responder?.reset(LOCAL_RESET);
  }

  onConnected(responder: Responder): void {
    const { body } = this.question;
    this.responder = responder;
    responder.onHead(this.request, body === undefined);
    if (body !== undefined) responder.onData(Buffer.from(body), true);
  }

  onHead(head: ResponseHead, end: boolean): void {
    this.head = head;
    if (end) this.finish(head, undefined);
  }

  onData(chunk: Buffer, end: boolean): void {
    if (this.room > 0) this.chunks.push(Buffer.from(chunk.subarray(0, this.room)));
    this.room -= chunk.length;
    if (end) this.finish(this.head, undefined);
  }

  onTrailers(trailers: HeaderMap): void {
    this.finish(this.head, trailers);
  }

  reset(): void {
    this.finish(undefined, undefined);
  }

  onInformational(): void {}
  pause(): void {}
  resume(): void {}

  private finish(head: ResponseHead | undefined, trailers: HeaderMap | undefined): void {
    if (this.over) return;
    this.over = true;
    this.done(head ? this.question.judge({ head, body: Buffer.concat(this.chunks), trailers }) : "doubtful");
  }
}
