import type { RequestHead, ResponseHead } from "../../http/head.ts";
import type { HeaderMap } from "../../http/header-map.ts";
import { defineFilter, type FilterContext, type FilterHooks } from "../../registry/filter.ts";
import { chooseEncoding, type Offer } from "./accept-encoding.ts";
import { BodyCoder } from "./body-coder.ts";
import {
  COMPRESSOR,
  COMPRESSOR_PER_ROUTE,
  type CompressorConfig,
  type CompressorOverride,
  compressorSupport,
  type DirectionRules,
  parseCompressor,
  parseCompressorOverride,
} from "./compressor-config.ts";
import type { Library } from "./libraries.ts";
import { forbidsTransform, tokensOf, withoutParameters } from "./tokens.ts";

const STATUS_HEADER = "x-envoy-compression-status";

/** The compressors of one request, in chain order. They agree on one encoding for the response. */
class Rivals extends Set<Compressor> {}

function isLongEnough(headers: HeaderMap, { minLength }: DirectionRules): boolean {
  const length = headers.get("content-length");
  return length === undefined || Number(length) >= minLength;
}

function hasAllowedType(headers: HeaderMap, rules: DirectionRules): boolean {
  const type = headers.get("content-type");
  return type === undefined || rules.allowsType(withoutParameters(type));
}

const isPlainBody = (headers: HeaderMap): boolean => !headers.has("content-encoding") && !headers.has("upgrade");

function varyByEncoding(headers: HeaderMap): void {
  const vary = headers.get("vary");
  if (vary === undefined) headers.set("vary", "Accept-Encoding");
  else if (!tokensOf(vary).includes("Accept-Encoding")) headers.set("vary", `${vary}, Accept-Encoding`);
}

class Compressor implements FilterHooks, Offer {
  onRequestChunk?: (chunk: Buffer, end: boolean) => AsyncIterable<Buffer>;
  onResponseChunk?: (chunk: Buffer, end: boolean) => AsyncIterable<Buffer>;
  readonly encoding: string;
  readonly chooseFirst: boolean;
  private readonly config: CompressorConfig;
  private readonly library: Library;
  private readonly compressesResponses: boolean;
  private readonly rivals: Rivals;
  private readonly coders: BodyCoder[] = [];
  private acceptEncoding: string | undefined = undefined;

  constructor(
    private readonly context: FilterContext<CompressorConfig, CompressorOverride>,
    library: Library,
  ) {
    const { config, override, services, stream } = context;
    this.config = config;
    this.library = override?.library ?? library;
    this.encoding = this.library.encoding;
    this.chooseFirst = config.chooseFirst;
    this.compressesResponses = override?.compressesResponses ?? config.response.enabled(services.runtimeValues);
    this.rivals = stream.shared(Rivals).add(this);
  }

  onRequestHeaders({ headers }: RequestHead, end: boolean): void {
    const { request, removesAcceptEncoding } = this.config;
    const { override, services } = this.context;
    this.acceptEncoding = headers.get("accept-encoding");
    if (this.compressesResponses && (override?.removesAcceptEncoding ?? removesAcceptEncoding)) {
      headers.delete("accept-encoding");
    }
    if (end || !request?.enabled(services.runtimeValues)) return;
    if (isPlainBody(headers) && isLongEnough(headers, request) && hasAllowedType(headers, request)) {
      this.onRequestChunk = this.compress(headers);
    }
  }

  onResponseHeaders(head: ResponseHead, end: boolean): void {
    const { headers } = head;
    if (!this.compressesResponses || !isPlainBody(headers) || forbidsTransform(headers)) return;
    const obstacle = this.obstacleIn(head);
    if (obstacle === undefined) varyByEncoding(headers);
    if (end || (obstacle === undefined && !this.isChosen(headers))) return;
    if (this.config.reportsStatus) this.report(headers, obstacle);
    if (obstacle !== undefined) return;
    this.reviseEtag(headers);
    this.onResponseChunk = this.compress(headers);
  }

  onDone(): void {
    this.rivals.delete(this);
    for (const coder of this.coders) coder.close();
  }

  /** In the words of the status header. */
  private obstacleIn({ status, headers }: ResponseHead): string | undefined {
    const { response, etag, uncompressibleStatuses } = this.config;
    if (!isLongEnough(headers, response)) return "ContentLengthTooSmall";
    if (!hasAllowedType(headers, response)) return "ContentTypeNotAllowed";
    if (etag === "skip-response" && headers.has("etag")) return "EtagNotAllowed";
    return uncompressibleStatuses.includes(status) ? "StatusCodeNotAllowed" : undefined;
  }

  private isChosen(headers: HeaderMap): boolean {
    const offers = [...this.rivals].filter(({ config }) => hasAllowedType(headers, config.response));
    return chooseEncoding(this.acceptEncoding, offers) === this.encoding;
  }

  private report(headers: HeaderMap, obstacle: string | undefined): void {
    const outcome = obstacle ?? `Compressed;OriginalLength=${headers.get("content-length") ?? ""}`;
    const earlier = headers.get(STATUS_HEADER);
    headers.set(STATUS_HEADER, `${earlier === undefined ? "" : `${earlier},`}${this.encoding};${outcome}`);
  }

  /** A strong etag stands for the exact bytes, which compression changes. */
  private reviseEtag(headers: HeaderMap): void {
    const etag = headers.get("etag");
    if (etag === undefined || etag.startsWith("W/") || etag.startsWith("w/")) return;
    if (this.config.etag === "weaken") headers.set("etag", `W/${etag}`);
    else headers.delete("etag");
  }

  private compress(headers: HeaderMap): (chunk: Buffer, end: boolean) => AsyncIterable<Buffer> {
    headers.delete("content-length");
    headers.set("content-encoding", this.encoding);
    const coder = new BodyCoder(this.library.open());
    this.coders.push(coder);
    return (chunk, end) => coder.convert(chunk, end);
  }
}

export const compressorFilter = defineFilter({
  name: "envoy.filters.http.compressor",
  runs: ["request"],
  support: compressorSupport,
  config: { type: COMPRESSOR, parse: parseCompressor },
  override: { type: COMPRESSOR_PER_ROUTE, parse: parseCompressorOverride },
  create: (context) => (context.config.library ? new Compressor(context, context.config.library) : {}),
});
