import { TimeSlice } from "../../xds/time-slice.ts";
import type { HistoryEntry, UpdateHistory } from "../../xds/update-history.ts";
import { AdminError } from "../admin-error.ts";
import { describeUpdate } from "../history/describe-update.ts";
import { type AdminRequest, type AdminRoute, jsonStream, type Reply } from "../route.ts";

/** Well inside the time after which the admin port closes a silent connection. */
const KEEP_ALIVE_MS = 60_000;

export const historyRoute: AdminRoute = {
  path: "/history",
  method: "GET",
  help: "the latest xDS updates, each with its ACK or NACK and a redacted diff (since, follow)",
  handle(request): Reply {
    const since = readSince(request.query.get("since") ?? "0", request.view.history);
    if (!request.query.has("follow")) return jsonStream(list(request, since));
    return { status: 200, contentType: "application/x-ndjson", body: follow(request, since) };
  },
};

function readSince(text: string, { lastId }: UpdateHistory): number {
  if (text === "now") return lastId;
  if (!/^\d+$/.test(text)) throw new AdminError("invalid", 'since must be the id of an update, or "now"\n');
  // Such an id comes from before a restart, so everything here is news.
  return Number(text) > lastId ? 0 : Number(text);
}

async function* list(request: AdminRequest, since: number): AsyncGenerator<string> {
  const { history } = request.view;
  const { lastId } = history;
  const slice = new TimeSlice(request.services.clock);
  let separator = "";
  yield '{"updates":[';
  for (let entry = history.after(since); entry !== undefined && entry.id <= lastId; entry = history.after(entry.id)) {
    yield `${separator}\n${await print(request, entry, slice)}`;
    separator = ",";
  }
  yield "\n]}\n";
}

/** A reader has only a place in the history, and no queue. It is cut off once that place has been forgotten. */
async function* follow(request: AdminRequest, since: number): AsyncGenerator<string> {
  const { view, services, signal } = request;
  const { history } = view;
  const slice = new TimeSlice(services.clock);
  let place = (history.after(since)?.id ?? since + 1) - 1;
  let wake = (): void => {};
  signal.throwIfAborted();
  const unfollow = history.follow(() => (history.after(place)?.id === place + 1 ? wake() : request.hangUp()));
  signal.addEventListener("abort", () => {
    unfollow();
    wake();
  });
  while (!signal.aborted) {
    const entry = history.after(place);
    if (entry !== undefined) {
      place = entry.id;
      yield `${await print(request, entry, slice)}\n`;
      continue;
    }
    const quiet = await new Promise<boolean>((resolve) => {
      const timer = services.clock.after(KEEP_ALIVE_MS, () => resolve(true));
      wake = (): void => {
        timer.cancel();
        resolve(false);
      };
    });
    if (quiet) yield "\n";
    // The answer to the control plane goes first.
    else await slice.next();
  }
}

async function print({ view, signal }: AdminRequest, entry: HistoryEntry, slice: TimeSlice): Promise<string> {
  const steps = describeUpdate(view.schema, entry);
  for (;;) {
    if (slice.spent) {
      await slice.next();
      signal.throwIfAborted();
    }
    const step = steps.next();
    if (step.done) return JSON.stringify(step.value);
  }
}
