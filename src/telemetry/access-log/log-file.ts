import { close, constants, fstatSync, open, write } from "node:fs";
import { promisify } from "node:util";
import type { Clock } from "../../http/clock.ts";
import { type Logger, messageOf } from "../logger.ts";
import { type LogDevice, LogOutputs } from "./log-outputs.ts";

export const STDOUT = "/dev/stdout";
export const STDERR = "/dev/stderr";

const FULL_PIPE_WAIT_MS = 5;
const LINE_FEED = 0x0a;
/** Without O_NONBLOCK, a named pipe that nobody reads would hold one of Node's four threads for good. */
const OPEN_FLAGS = constants.O_WRONLY | constants.O_APPEND | constants.O_CREAT | constants.O_NONBLOCK;

/** The outputs of a process that writes its own access logs. */
export function fileOutputs(services: Readonly<{ clock: Clock; log: Logger }>, flushIntervalMs?: number): LogOutputs {
  return new LogOutputs((path) => new LogFile(path, services.clock), services, flushIntervalMs);
}

/** A file, a pipe or a standard stream, written to off the main thread. */
class LogFile implements LogDevice {
  private opened: number | undefined = undefined;
  /** A write failed in the middle of a line. */
  private torn = false;
  private abandoned = false;

  constructor(
    private readonly path: string,
    private readonly clock: Clock,
  ) {}

  get isStream(): boolean {
    if (this.path === STDOUT || this.path === STDERR) return true;
    return this.opened !== undefined && !fstatSync(this.opened).isFile();
  }

  async write(lines: string): Promise<string | undefined> {
    const bytes = Buffer.from(this.torn ? `\n${lines}` : lines, "latin1");
    let done = 0;
    try {
      const descriptor = await this.descriptor();
      while (done < bytes.length) done += await this.writeSome(descriptor, bytes.subarray(done));
      this.torn = false;
      return undefined;
    } catch (error) {
      if (done > 0) this.torn = bytes[done - 1] !== LINE_FEED;
      await this.release();
      return messageOf(error);
    }
  }

  async release(): Promise<void> {
    const { opened } = this;
    this.opened = undefined;
    if (opened !== undefined) await new Promise((resolve) => close(opened, resolve));
  }

  abandon(): void {
    this.abandoned = true;
  }

  /** The standard streams are used as they are, since one that is a socket cannot be opened by its path. */
  private async descriptor(): Promise<number> {
    if (this.path === STDOUT) return process.stdout.fd;
    if (this.path === STDERR) return process.stderr.fd;
    this.opened ??= await promisify(open)(this.path, OPEN_FLAGS, 0o644);
    return this.opened;
  }

  private writeSome(descriptor: number, bytes: Buffer): Promise<number> {
    return new Promise((resolve, reject) => {
      write(descriptor, bytes, (error, written) => {
        if (error === null) resolve(written);
        else if (error.code !== "EAGAIN" || this.abandoned) reject(error);
        else this.clock.after(FULL_PIPE_WAIT_MS, () => resolve(0));
      });
    });
  }
}
