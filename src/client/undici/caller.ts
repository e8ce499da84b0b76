import type { Duplex } from "node:stream";
import type { Dispatcher } from "undici";
import type { ResponseHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { reasonPhrase } from "../../http1/reason-phrases.ts";

export interface CallControl {
  abort(reason?: Error): void;
  pauseResponse(): void;
  resumeResponse(): void;
}

/** An undici handler, whichever of the two interfaces it has. Any method may throw. */
export interface Caller {
  onStart(): void;
  onHead(head: ResponseHead): void;
  onUpgrade(head: ResponseHead, socket: Duplex): void;
  onData(chunk: Buffer): void;
  onEnd(trailers: HeaderMap | undefined): void;
  onError(error: Error): void;
}

export function callerOf(handler: Dispatcher.DispatchHandler, control: CallControl): Caller {
  return handler.onRequestStart ? new ControllerCaller(handler, control) : new CallbackCaller(handler, control);
}

/** The interface of `onConnect` and `onHeaders`, where returning false asks for a pause. */
class CallbackCaller implements Caller {
  constructor(
    private readonly handler: Dispatcher.DispatchHandler,
    private readonly control: CallControl,
  ) {}

  onStart(): void {
    this.handler.onConnect?.((reason) => this.control.abort(reason));
  }

  onHead({ status, headers }: ResponseHead): void {
    const { handler, control } = this;
    handler.onResponseStarted?.();
    const more = handler.onHeaders?.(status, rawFields(headers), () => control.resumeResponse(), reasonPhrase(status));
    if (more === false && status >= 200) control.pauseResponse();
  }

  onUpgrade({ status, headers }: ResponseHead, socket: Duplex): void {
    this.handler.onUpgrade?.(status, rawFields(headers), socket);
  }

  onData(chunk: Buffer): void {
    if (this.handler.onData?.(chunk) === false) this.control.pauseResponse();
  }

  onEnd(trailers: HeaderMap | undefined): void {
    // undici declares strings here, and passes buffers.
    this.handler.onComplete?.(rawFields(trailers) as unknown as string[]);
  }

  onError(error: Error): void {
    this.handler.onError?.(error);
  }
}

/** The interface of `onRequestStart` and `onResponseStart`, where each method is given a controller. */
class ControllerCaller implements Caller, Dispatcher.DispatchController {
  aborted = false;
  paused = false;
  reason: Error | null = null;
  private headers: HeaderMap | undefined = undefined;
  private trailers: HeaderMap | undefined = undefined;

  constructor(
    private readonly handler: Dispatcher.DispatchHandler,
    private readonly control: CallControl,
  ) {}

  get rawHeaders(): Buffer[] {
    return rawFields(this.headers);
  }

  get rawTrailers(): Buffer[] {
    return rawFields(this.trailers);
  }

  abort(reason: Error): void {
    if (this.aborted) return;
    this.aborted = true;
    this.reason = reason;
    this.control.abort(reason);
  }

  pause(): void {
    this.paused = true;
    this.control.pauseResponse();
  }

  resume(): void {
    this.paused = false;
    this.control.resumeResponse();
  }

  onStart(): void {
    this.handler.onRequestStart?.(this, undefined);
  }

  onHead({ status, headers }: ResponseHead): void {
    this.headers = headers;
    this.handler.onResponseStarted?.();
    this.handler.onResponseStart?.(this, status, fieldRecord(headers), reasonPhrase(status));
  }

  onUpgrade({ status, headers }: ResponseHead, socket: Duplex): void {
    this.headers = headers;
    this.handler.onRequestUpgrade?.(this, status, fieldRecord(headers), socket);
  }

  onData(chunk: Buffer): void {
    this.handler.onResponseData?.(this, chunk);
  }

  onEnd(trailers: HeaderMap | undefined): void {
    this.trailers = trailers;
    this.handler.onResponseEnd?.(this, fieldRecord(trailers));
  }

  onError(error: Error): void {
    this.handler.onResponseError?.(this, error);
  }
}

function rawFields(headers: HeaderMap | undefined): Buffer[] {
  if (headers === undefined) return [];
  // One conversion for all costs less than one for each.
  const bytes = Buffer.from(headers.fields.join(""), "latin1");
  let end = 0;
  return headers.fields.map(({ length }) => {
    end += length;
    return bytes.subarray(end - length, end);
  });
}

function fieldRecord(headers: HeaderMap | undefined): Record<string, string | string[]> {
  const values = new Map<string, string | string[]>();
  for (const [name, value] of headers ?? []) {
    const earlier = values.get(name);
    if (Array.isArray(earlier)) earlier.push(value);
    else values.set(name, earlier === undefined ? value : [earlier, value]);
  }
  return Object.fromEntries(values);
}
