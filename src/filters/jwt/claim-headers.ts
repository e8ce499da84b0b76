import { NOT_FIELD_TEXT } from "../../http1/syntax.ts";
import { toWireText } from "../../match/wire-text.ts";
import type { FieldPath } from "../../schema/field-path.ts";
import type { Json, JsonObject, Message } from "../../schema/message.ts";
import { parseHeaderName } from "../auth/header-name.ts";
import { isJsonObject } from "./token.ts";

export type ClaimHeader = Readonly<{ header: string; path: readonly string[] }>;

export function parseClaimHeader(
  proto: Message<"envoy.extensions.filters.http.jwt_authn.v3.JwtClaimToHeader">,
  at: FieldPath,
): ClaimHeader {
  const { claim_name: name = "", claim_path: segments = [] } = proto;
  if ((name === "") === (segments.length === 0)) throw at.error("needs exactly one of claim_name and claim_path");
  return {
    header: parseHeaderName(proto.header_name, at.field("header_name")) ?? "",
    path: name === "" ? segments.map(({ key = "" }) => key) : name.split("."),
  };
}

function claimAt(payload: JsonObject, path: readonly string[]): Json | undefined {
  let value: Json | undefined = payload;
  for (const key of path) value = isJsonObject(value) && Object.hasOwn(value, key) ? value[key] : undefined;
  return value;
}

function render(claim: Json | undefined): string {
  if (claim === undefined || claim === null) return "";
  if (typeof claim === "object") return Buffer.from(JSON.stringify(claim)).toString("base64");
  if (typeof claim !== "number") return toWireText(String(claim));
  return Number.isInteger(claim) && claim >= 0 && claim < 2 ** 64 ? BigInt(claim).toString() : claim.toFixed(6);
}

/** Undefined for a claim that is absent or empty, or that no header can carry. */
export function claimText(payload: JsonObject, path: readonly string[]): string | undefined {
  const text = render(claimAt(payload, path));
  return text === "" || NOT_FIELD_TEXT.test(text) ? undefined : text;
}
