import { fractionSupport } from "../match/fraction.ts";
import { headerMatcherSupport } from "../match/header-matcher.ts";
import { regexSupport } from "../match/regex.ts";
import { stringMatcherSupport } from "../match/string-matcher.ts";
import { filterRegistrySupport } from "../registry/filter-registry.ts";
import { addressSupport } from "../resources/address.ts";
import { bootstrapSupport } from "../resources/bootstrap.ts";
import { clusterSupport } from "../resources/cluster.ts";
import { dataSourceSupport } from "../resources/data-source.ts";
import { endpointsSupport } from "../resources/endpoints.ts";
import { filterListSupport } from "../resources/filter-list.ts";
import { forwardPolicySupport } from "../resources/forward-policy.ts";
import { headerEditsSupport } from "../resources/header-edits.ts";
import { connectionManagerSupport } from "../resources/http-connection-manager.ts";
import { httpUriSupport } from "../resources/http-uri.ts";
import { listenerSupport } from "../resources/listener.ts";
import { metadataSupport } from "../resources/metadata.ts";
import { protocolOptionsSupport } from "../resources/protocol-options.ts";
import { routeSupport } from "../resources/route.ts";
import { routeMatchSupport } from "../resources/route-match.ts";
import { routeTableSupport } from "../resources/route-table.ts";
import { tracingSupport } from "../resources/tracing.ts";
import type { SupportTable } from "../schema/support.ts";
import { configSourceSupport } from "../xds/config-source.ts";
import { managementServerSupport } from "../xds/management-server.ts";

/** Every table but those of the filters, which travel in their definitions. */
export const SUPPORT_TABLES: readonly SupportTable[] = [
  addressSupport,
  bootstrapSupport,
  clusterSupport,
  configSourceSupport,
  connectionManagerSupport,
  dataSourceSupport,
  httpUriSupport,
  endpointsSupport,
  filterListSupport,
  filterRegistrySupport,
  fractionSupport,
  headerEditsSupport,
  headerMatcherSupport,
  listenerSupport,
  managementServerSupport,
  metadataSupport,
  protocolOptionsSupport,
  regexSupport,
  forwardPolicySupport,
  routeMatchSupport,
  routeSupport,
  routeTableSupport,
  stringMatcherSupport,
  tracingSupport,
].flat();
