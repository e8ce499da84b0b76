import { TimeSlice } from "../../xds/time-slice.ts";
import { type AdminRoute, jsonStream, type Reply } from "../route.ts";

const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "connect-src 'self'",
  "img-src data:",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join("; ");

function fileRoute(path: string, file: string, type: string, help: string): AdminRoute {
  async function handle(): Promise<Reply> {
    const { readPageFile } = await import("../page/page-files.ts");
    const headers = { "content-security-policy": POLICY };
    return { status: 200, contentType: `${type}; charset=UTF-8`, headers, body: [await readPageFile(file)] };
  }
  return { path, method: "GET", help, handle };
}

export const pageRoutes: readonly AdminRoute[] = [
  fileRoute("/", "index.html", "text/html", "in a browser, a picture of the config and its health"),
  fileRoute("/page.css", "page.css", "text/css", "the style of that page"),
  fileRoute("/page.js", "page.js", "text/javascript", "the script of that page"),
  {
    path: "/overview",
    method: "GET",
    help: "what the page at / shows, a few of each kind at a time (search, focus)",
    async handle(request): Promise<Reply> {
      const [{ overviewOf }] = await Promise.all([import("../page/overview.ts"), request.view.refreshHealth()]);
      const overview = await new TimeSlice(request.services.clock).run(overviewOf(request));
      return jsonStream([JSON.stringify(overview)]);
    },
  },
];
