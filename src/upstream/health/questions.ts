import { type Address, THIS_PROCESS } from "../../http/address.ts";
import { GRPC_PREFIX_BYTES, grpcFrame } from "../../http/grpc.ts";
import { RequestHead } from "../../http/head.ts";
import { StreamInfo } from "../../http/stream-info.ts";
import type { GrpcCheck, HttpCheck, StatusRange } from "../../resources/health-check.ts";
import type { Verdict } from "./check-session.ts";
import { IMMEDIATE_FAIL } from "./host-monitor.ts";
import { PayloadSearch } from "./payload-search.ts";
import type { Answer, Question } from "./probe-call.ts";

export type Addressee = Readonly<{ scheme: string; authority: string; address: Address }>;

/** A `grpc.health.v1.HealthCheckResponse` begins so when its status is SERVING. */
const SERVING = Buffer.from([0x08, 0x01]);

export function httpQuestion(check: HttpCheck, to: Addressee, now: () => number): Question {
  return {
    head(): RequestHead {
      const head = headFor(check.method, check.path, to);
      if (check.send) head.headers.set("content-length", String(check.send.length));
      check.edits?.apply(head.headers, streamOf(head, to, now()));
      return head;
    },
    body: check.send,
    keptBytes: check.receive.length > 0 ? check.searchedBytes : 0,
    judge(answer): Verdict {
      const verdict = judgeHttp(check, answer);
      const failed = verdict === "failed" || verdict === "doubtful";
      return failed && answer.head.headers.has(IMMEDIATE_FAIL) ? "withdrawn" : verdict;
    },
  };
}

function judgeHttp(check: HttpCheck, { head: { status, headers }, body }: Answer): Verdict {
  const covers = ({ start, end }: StatusRange): boolean => status >= start && status < end;
  if (!new PayloadSearch(check.receive).feed(body)) return "failed";
  if (!check.expected.some(covers)) return check.retriable.some(covers) ? "doubtful" : "failed";
  if (check.serviceName?.(headers.get("x-envoy-upstream-healthchecked-cluster") ?? "") === false) return "failed";
  return headers.has("x-envoy-degraded") ? "degraded" : "passed";
}

export function grpcQuestion(check: GrpcCheck, timeoutMs: number, to: Addressee, now: () => number): Question {
  return {
    head(): RequestHead {
      const head = headFor("POST", "/grpc.health.v1.Health/Check", to);
      const { headers } = head;
      headers.set("te", "trailers");
      headers.set("grpc-timeout", `${Math.min(Math.floor(timeoutMs), 99_999_999)}m`);
      headers.set("content-type", "application/grpc");
      const scope = { stream: streamOf(head, to, now()), request: head };
      for (const addition of check.metadata) addition.write(headers, addition.valueFor(headers, scope));
      return head;
    },
    body: grpcRequest(check.service),
    keptBytes: GRPC_PREFIX_BYTES + SERVING.length,
    judge({ head, body, trailers }): Verdict {
      const answered = head.status === 200 && trailers?.get("grpc-status") === "0";
      return answered && body[0] === 0 && body.subarray(GRPC_PREFIX_BYTES).equals(SERVING) ? "passed" : "failed";
    },
  };
}

/** A framed `grpc.health.v1.HealthCheckRequest`, whose one field is the service's name. */
function grpcRequest(service: string): Buffer {
  const name = Buffer.from(service);
  const tagAndLength = name.length > 0 ? [0x0a] : [];
  for (let rest = name.length; rest > 0; rest >>>= 7) tagAndLength.push(rest > 0x7f ? (rest & 0x7f) | 0x80 : rest);
  return grpcFrame(Buffer.concat([Buffer.from(tagAndLength), name]));
}

function headFor(method: string, path: string, { scheme, authority }: Addressee): RequestHead {
  const head = new RequestHead(method, scheme, authority, path);
  head.headers.set("user-agent", "Envoy/HC");
  return head;
}

/** For the format strings in added headers. */
function streamOf(head: RequestHead, { address }: Addressee, now: number): StreamInfo {
  const stream = new StreamInfo(head, "HTTP/1.1", { id: 0, remote: THIS_PROCESS, local: THIS_PROCESS }, now);
  stream.upstreamHost = address;
  return stream;
}
