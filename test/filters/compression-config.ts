import { filter, typed } from "../support/config.ts";

const FILTERS = "envoy.extensions.filters.http";
const LIBRARIES = { gzip: ["gzip", "Gzip"], br: ["brotli", "Brotli"], zstd: ["zstd", "Zstd"] };

const library = (role) => (encoding, fields?) => {
  const [folder, message] = LIBRARIES[encoding];
  return {
    name: encoding,
    typed_config: typed(`envoy.extensions.compression.${folder}.${role}.v3.${message}`, fields),
  };
};

export const compressorLibrary = library("compressor");
export const decompressorLibrary = library("decompressor");

/** Named after its encoding. */
export const compressor = (encoding, fields?) =>
  filter(encoding, `${FILTERS}.compressor.v3.Compressor`, {
    compressor_library: compressorLibrary(encoding),
    ...fields,
  });

export const compressorOverride = (fields) => typed(`${FILTERS}.compressor.v3.CompressorPerRoute`, fields);

export const decompressor = (encoding, fields?) =>
  filter(`un-${encoding}`, `${FILTERS}.decompressor.v3.Decompressor`, {
    decompressor_library: decompressorLibrary(encoding),
    ...fields,
  });
