import type { RequestHead, ResponseHead } from "../../http/head.ts";
import { HeaderMap } from "../../http/header-map.ts";
import { LocalReply } from "../../http/local-reply.ts";
import { type BodyPieces, defineFilter, type FilterContext, type FilterHooks } from "../../registry/filter.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";
import { BodyCoder } from "./body-coder.ts";
import { type FeatureFlag, parseFeatureFlag } from "./feature-flag.ts";
import { type DecompressorLibrary, decompressorLibrarySupport, parseDecompressorLibrary } from "./libraries.ts";
import { forbidsTransform, tokensOf, withoutParameters } from "./tokens.ts";

const DECOMPRESSOR = "envoy.extensions.filters.http.decompressor.v3.Decompressor";
const COMMON = `${DECOMPRESSOR}.CommonDirectionConfig`;

const support: SupportTable = {
  ...decompressorLibrarySupport,
  [DECOMPRESSOR]: { implemented: ["decompressor_library", "request_direction_config", "response_direction_config"] },
  [COMMON]: { implemented: ["enabled", "ignore_no_transform_header"] },
  "envoy.extensions.filters.http.decompressor.v3.Decompressor.RequestDirectionConfig": {
    implemented: ["common_config", "advertise_accept_encoding"],
  },
  "envoy.extensions.filters.http.decompressor.v3.Decompressor.ResponseDirectionConfig": {
    implemented: ["common_config"],
  },
};

interface Failures {
  readonly malformed: LocalReply;
  readonly tooLarge: LocalReply;
}

const REQUEST_FAILURES: Failures = {
  malformed: new LocalReply(400, "Bad Request", { details: "request_decompression_failed" }),
  tooLarge: new LocalReply(413, "Payload Too Large", { details: "request_inflate_ratio_exceeded" }),
};

const RESPONSE_FAILURES: Failures = {
  malformed: new LocalReply(502, "Bad Gateway", { details: "response_decompression_failed" }),
  tooLarge: new LocalReply(502, "Bad Gateway", { details: "response_inflate_ratio_exceeded" }),
};

interface DirectionRules {
  readonly enabled: FeatureFlag;
  readonly ignoresNoTransform: boolean;
  readonly failures: Failures;
}

interface DecompressorConfig {
  readonly library: DecompressorLibrary;
  readonly trailerPrefix: string;
  readonly advertises: boolean;
  readonly request: DirectionRules;
  readonly response: DirectionRules;
}

function parseRules(proto: Message<typeof COMMON> | undefined, failures: Failures): DirectionRules {
  const ignoresNoTransform = proto?.ignore_no_transform_header ?? false;
  return { enabled: parseFeatureFlag(proto?.enabled), ignoresNoTransform, failures };
}

function parseDecompressor(proto: Message<typeof DECOMPRESSOR>, at: FieldPath): DecompressorConfig {
  const { decompressor_library: library, request_direction_config: request } = proto;
  // The name goes into trailer names, so it is kept to the characters that one may have.
  const name = (library?.name ?? "").toLowerCase().replace(/[^\w!#$%&'*+.^`|~-]/g, "_");
  return {
    library: parseDecompressorLibrary(library, at.field("decompressor_library")),
    trailerPrefix: `x-envoy-decompressor-${name}`,
    advertises: request?.advertise_accept_encoding ?? true,
    request: parseRules(request?.common_config, REQUEST_FAILURES),
    response: parseRules(proto.response_direction_config?.common_config, RESPONSE_FAILURES),
  };
}

/** One body on its way through the decoder. */
class Inflation {
  private readonly coder: BodyCoder;
  private inputBytes = 0;
  private outputBytes = 0;

  constructor(
    private readonly config: DecompressorConfig,
    private readonly failures: Failures,
  ) {
    this.coder = new BodyCoder(config.library.open());
  }

  async *inflate(chunk: Buffer, end: boolean): BodyPieces {
    const { library, trailerPrefix } = this.config;
    this.inputBytes += chunk.length;
    const limit = library.outputLimit(this.inputBytes);
    try {
      // A body with no bytes at all is empty, not cut short.
      for await (const output of this.inputBytes === 0 ? [] : this.coder.convert(chunk, end)) {
        this.outputBytes += output.length;
        yield this.outputBytes > limit ? this.failures.tooLarge : output;
      }
    } catch {
      yield this.failures.malformed;
    }
    if (!end) return;
    const sizes = new HeaderMap();
    sizes.append(`${trailerPrefix}-compressed-bytes`, String(this.inputBytes));
    sizes.append(`${trailerPrefix}-uncompressed-bytes`, String(this.outputBytes));
    yield sizes;
  }

  close(): void {
    this.coder.close();
  }
}

type ChunkHook = (chunk: Buffer, end: boolean) => BodyPieces;

class Decompressor implements FilterHooks {
  onRequestChunk?: ChunkHook;
  onResponseChunk?: ChunkHook;
  private readonly inflations: Inflation[] = [];

  constructor(private readonly context: FilterContext<DecompressorConfig>) {}

  onRequestHeaders({ headers }: RequestHead, end: boolean): void {
    const { advertises, library, request, response } = this.context.config;
    if (advertises && response.enabled(this.context.services.runtimeValues)) {
      const accepted = tokensOf(headers.get("accept-encoding"));
      const others = accepted.filter((token) => withoutParameters(token) !== library.encoding);
      headers.set("accept-encoding", [...others, library.encoding].join(","));
    }
    if (!end && this.applies(headers, request)) this.onRequestChunk = this.decompress(headers, request);
  }

  onResponseHeaders({ headers }: ResponseHead, end: boolean): void {
    const { response } = this.context.config;
    if (!end && this.applies(headers, response)) this.onResponseChunk = this.decompress(headers, response);
  }

  onDone(): void {
    for (const inflation of this.inflations) inflation.close();
  }

  private applies(headers: HeaderMap, rules: DirectionRules): boolean {
    const { config, services } = this.context;
    return (
      tokensOf(headers.get("content-encoding"))[0]?.toLowerCase() === config.library.encoding &&
      rules.enabled(services.runtimeValues) &&
      (rules.ignoresNoTransform || !forbidsTransform(headers))
    );
  }

  private decompress(headers: HeaderMap, { failures }: DirectionRules): ChunkHook {
    const remaining = tokensOf(headers.get("content-encoding")).slice(1);
    if (remaining.length === 0) headers.delete("content-encoding");
    else headers.set("content-encoding", remaining.join(", "));
    headers.delete("content-length");
    const inflation = new Inflation(this.context.config, failures);
    this.inflations.push(inflation);
    return (chunk, end) => inflation.inflate(chunk, end);
  }
}

export const decompressorFilter = defineFilter({
  name: "envoy.filters.http.decompressor",
  runs: ["request"],
  support,
  config: { type: DECOMPRESSOR, parse: parseDecompressor },
  create: (context) => new Decompressor(context),
});
