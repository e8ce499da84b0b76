import { Duplex } from "node:stream";
import type { MessageSink } from "../../http/exchange.ts";
import type { CallControl } from "./caller.ts";

/** What the caller of an upgrade or a CONNECT gets in place of a socket. */
export class TunnelSocket extends Duplex {
  private held = false;
  private blockedWrite: (() => void) | undefined = undefined;

  constructor(
    private readonly upstream: Pick<MessageSink<never>, "onData">,
    private readonly control: CallControl,
  ) {
    super({ allowHalfOpen: false });
    // An upstream that cuts the tunnel before the caller listens must not end the process.
    this.on("error", () => {});
  }

  holdWrites(): void {
    this.held = true;
  }

  releaseWrites(): void {
    const { blockedWrite } = this;
    this.held = false;
    this.blockedWrite = undefined;
    blockedWrite?.();
  }

  override _read(): void {
    this.control.resumeResponse();
  }

  override _write(chunk: Buffer, _encoding: string, done: () => void): void {
    this.upstream.onData(Buffer.from(chunk), false);
    if (this.held) this.blockedWrite = done;
    else done();
  }

  override _final(done: () => void): void {
    this.upstream.onData(Buffer.alloc(0), true);
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    this.control.abort();
    done(error);
  }
}
