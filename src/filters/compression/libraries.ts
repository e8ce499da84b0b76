import type { Transform } from "node:stream";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Any, Message } from "../../schema/message.ts";
import type { SupportTable } from "../../schema/support.ts";

const GZIP_COMPRESSOR = "envoy.extensions.compression.gzip.compressor.v3.Gzip";
const BROTLI_COMPRESSOR = "envoy.extensions.compression.brotli.compressor.v3.Brotli";
const ZSTD_COMPRESSOR = "envoy.extensions.compression.zstd.compressor.v3.Zstd";
const GZIP_DECOMPRESSOR = "envoy.extensions.compression.gzip.decompressor.v3.Gzip";
const BROTLI_DECOMPRESSOR = "envoy.extensions.compression.brotli.decompressor.v3.Brotli";

export const compressorLibrarySupport: SupportTable = {
  [GZIP_COMPRESSOR]: {
    implemented: ["memory_level", "compression_level", "compression_strategy", "window_bits", "chunk_size"],
  },
  [BROTLI_COMPRESSOR]: {
    implemented: [
      "quality",
      "encoder_mode",
      "window_bits",
      "input_block_bits",
      "chunk_size",
      "disable_literal_context_modeling",
    ],
  },
};

export const decompressorLibrarySupport: SupportTable = {
  [GZIP_DECOMPRESSOR]: { implemented: ["window_bits", "chunk_size", "max_inflate_ratio"] },
  [BROTLI_DECOMPRESSOR]: { implemented: ["disable_ring_buffer_reallocation", "chunk_size"] },
};

export interface Library {
  /** As in `content-encoding`. */
  readonly encoding: string;
  open(): Transform;
}

export interface DecompressorLibrary extends Library {
  /** The most that so many compressed bytes may grow to. */
  outputLimit(inputBytes: number): number;
}

type Extension = Message<"envoy.config.core.v3.TypedExtensionConfig">;

const CHUNK_SIZE = 4096;
const INFLATE_RATIO = 100;

/** Not imported, so that a proxy with no compression never loads it. */
const loadZlib = (): typeof import("node:zlib") => process.getBuiltinModule("node:zlib");

export function isZstdCompressor(proto: Extension | undefined, libraryAt: FieldPath): boolean {
  const [any, at] = configOf(proto, libraryAt);
  return at.typeOf(any) === ZSTD_COMPRESSOR;
}

export function parseCompressorLibrary(proto: Extension | undefined, libraryAt: FieldPath): Library {
  const [any, at] = configOf(proto, libraryAt);
  const type = at.typeOf(any);
  if (type === GZIP_COMPRESSOR) return gzipCompressor(at.unpack(any, type));
  if (type === BROTLI_COMPRESSOR) return brotliCompressor(at.unpack(any, type));
  throw at.unsupported(`the compressor library ${type}`);
}

export function parseDecompressorLibrary(proto: Extension | undefined, libraryAt: FieldPath): DecompressorLibrary {
  const [any, at] = configOf(proto, libraryAt);
  const type = at.typeOf(any);
  if (type === GZIP_DECOMPRESSOR) return gzipDecompressor(at.unpack(any, type));
  if (type === BROTLI_DECOMPRESSOR) return brotliDecompressor(at.unpack(any, type));
  throw at.unsupported(`the decompressor library ${type}`);
}

function configOf(proto: Extension | undefined, libraryAt: FieldPath): [Any, FieldPath] {
  const at = libraryAt.field("typed_config");
  if (proto?.typed_config === undefined) throw at.error("is required");
  return [proto.typed_config, at];
}

function gzipCompressor(proto: Message<typeof GZIP_COMPRESSOR>): Library {
  const { constants, createGzip } = loadZlib();
  const { compression_level: level = "DEFAULT_COMPRESSION", compression_strategy = "DEFAULT_STRATEGY" } = proto;
  const isNamed = level === "DEFAULT_COMPRESSION" || level === "BEST_SPEED" || level === "BEST_COMPRESSION";
  const options = {
    flush: constants.Z_SYNC_FLUSH,
    level: isNamed ? constants[`Z_${level}`] : Number(level.at(-1)),
    strategy: constants[`Z_${compression_strategy}`],
    memLevel: proto.memory_level ?? 5,
    windowBits: proto.window_bits ?? 12,
    chunkSize: proto.chunk_size ?? CHUNK_SIZE,
  };
  return { encoding: "gzip", open: () => createGzip(options) };
}

function brotliCompressor(proto: Message<typeof BROTLI_COMPRESSOR>): Library {
  const { constants, createBrotliCompress } = loadZlib();
  const { encoder_mode: mode = "DEFAULT" } = proto;
  const options = {
    flush: constants.BROTLI_OPERATION_FLUSH,
    chunkSize: proto.chunk_size ?? CHUNK_SIZE,
    params: {
      [constants.BROTLI_PARAM_MODE]: constants[`BROTLI_MODE_${mode === "DEFAULT" ? "GENERIC" : mode}`],
      [constants.BROTLI_PARAM_QUALITY]: proto.quality ?? 3,
      [constants.BROTLI_PARAM_LGWIN]: proto.window_bits ?? 18,
      [constants.BROTLI_PARAM_LGBLOCK]: proto.input_block_bits ?? 24,
      [constants.BROTLI_PARAM_DISABLE_LITERAL_CONTEXT_MODELING]: proto.disable_literal_context_modeling ? 1 : 0,
    },
  };
  return { encoding: "br", open: () => createBrotliCompress(options) };
}

function gzipDecompressor(proto: Message<typeof GZIP_DECOMPRESSOR>): DecompressorLibrary {
  const { createGunzip } = loadZlib();
  const { window_bits: windowBits = 15, chunk_size: chunkSize = CHUNK_SIZE, max_inflate_ratio = INFLATE_RATIO } = proto;
  return {
    encoding: "gzip",
    open: () => createGunzip({ windowBits, chunkSize }),
    outputLimit: (inputBytes) => inputBytes * max_inflate_ratio + chunkSize,
  };
}

function brotliDecompressor(proto: Message<typeof BROTLI_DECOMPRESSOR>): DecompressorLibrary {
  const { constants, createBrotliDecompress } = loadZlib();
  const { chunk_size: chunkSize = CHUNK_SIZE, disable_ring_buffer_reallocation: fixedRing } = proto;
  const params = { [constants.BROTLI_DECODER_PARAM_DISABLE_RING_BUFFER_REALLOCATION]: fixedRing ? 1 : 0 };
  return {
    encoding: "br",
    open: () => createBrotliDecompress({ chunkSize, params }),
    outputLimit: (inputBytes) => inputBytes * INFLATE_RATIO + chunkSize,
  };
}
