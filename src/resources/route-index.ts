import type { StreamInfo } from "../http/stream-info.ts";
import { type PositionTest, PrefixIndex } from "../match/prefix-index.ts";
import { barePath } from "../match/query.ts";
import { lowerAscii } from "../match/wire-text.ts";
import type { Route } from "./route.ts";
import type { Chance, Condition } from "./route-match.ts";
import type { PathMatch } from "./route-path.ts";

/** One request, as it is tried against the routes of one virtual host. */
class Search implements PositionTest {
  readonly path: string;
  private folded: string | undefined = undefined;

  constructor(
    private readonly routes: readonly Route[],
    private readonly stream: StreamInfo,
    private readonly chance: Chance,
    ignoreParameters: boolean,
  ) {
    const path = barePath(stream.request.path);
    this.path = ignoreParameters && path.includes(";") ? path.replace(/;[^/]*/g, "") : path;
  }

  get lowerPath(): string {
    this.folded ??= lowerAscii(this.path);
    return this.folded;
  }

  accepts(position: number): boolean {
    const { path, conditions } = (this.routes[position] as Route).match;
    if (!this.pathMatches(path)) return false;
    for (const condition of conditions) if (!condition.holds(this.stream, this.chance)) return false;
    return true;
  }

  firstMiss({ match }: Route): PathMatch | Condition | undefined {
    if (!this.pathMatches(match.path)) return match.path;
    return match.conditions.find((condition) => !condition.holds(this.stream, this.chance));
  }

  private pathMatches(match: PathMatch): boolean {
    const { request } = this.stream;
    if (match.kind === "connect_matcher") return request.method === "CONNECT";
    if (request.path === "") return false;
    if (match.kind === "safe_regex") return match.regex.matches(this.path);
    // As in Envoy, a template sees path parameters even where other matchers ignore them.
    if (match.kind === "path_match_policy") return match.template.regex.matches(barePath(request.path));
    const path = match.ignoreCase ? this.lowerPath : this.path;
    if (!path.startsWith(match.text)) return false;
    if (match.kind === "prefix" || path.length === match.text.length) return true;
    return match.kind === "path_separated_prefix" && path[match.text.length] === "/";
  }
}

/** A virtual host's routes, indexed by the text that their paths must start with. */
export class RouteIndex {
  private readonly routes: Route[] = [];
  private readonly caseSensitive = new PrefixIndex();
  private caseBlind: PrefixIndex | undefined = undefined;

  constructor(private readonly ignorePathParameters: boolean) {}

  append(route: Route): void {
    this.add(route.match.path, this.routes.length);
    this.routes.push(route);
  }

  /** The first route that matches. */
  find(stream: StreamInfo, chance: Chance): Route | undefined {
    const { routes, caseBlind } = this;
    const search = new Search(routes, stream, chance, this.ignorePathParameters);
    const first = this.caseSensitive.first(search.path, search, routes.length);
    return routes[caseBlind === undefined ? first : caseBlind.first(search.lowerPath, search, first)];
  }

  /** The first part of a route's match that the request fails. */
  firstMiss(route: Route, stream: StreamInfo, chance: Chance): PathMatch | Condition | undefined {
    return new Search(this.routes, stream, chance, this.ignorePathParameters).firstMiss(route);
  }

  private add(path: PathMatch, position: number): void {
    if (path.kind === "safe_regex" || path.kind === "connect_matcher") {
      this.caseSensitive.add("", false, position);
    } else if (path.kind === "path_match_policy") {
      // The index may be asked for a path that has lost its parameters.
      this.caseSensitive.add(path.template.prefix.split(";", 1)[0] ?? "", false, position);
    } else if (path.ignoreCase) {
      this.caseBlind ??= new PrefixIndex();
      this.caseBlind.add(path.text, path.kind === "path", position);
    } else {
      this.caseSensitive.add(path.text, path.kind === "path", position);
    }
  }
}
