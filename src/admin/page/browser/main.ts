import type { Overview, State } from "../overview-json.ts";
import { ask, queryText } from "./ask.ts";
import { badge, button, byId, count, redraw } from "./elements.ts";
import { ExplainForm } from "./explain-form.ts";
import { HistoryList } from "./history-list.ts";
import { Picture } from "./picture.ts";
import { showProblems } from "./problem-list.ts";

const REFRESH_MS = 3_000;
/** The page rests at least this many times as long as an answer took, so that a large config costs the proxy little. */
const REST_FACTOR = 30;
const TYPING_PAUSE_MS = 200;
const STATUS_STATES = { live: "healthy", initializing: "warming", draining: "degraded" } as const;

class AdminPage {
  private readonly searchBox = byId("search", HTMLInputElement);
  private readonly history = new HistoryList(byId("history", HTMLElement));
  private readonly explain = new ExplainForm();
  private readonly picture = new Picture(byId("picture", HTMLElement), {
    focusOn: (id) => this.select(this.searchBox.value, id),
    turnTo: (list, offset) => this.turnTo(list, offset),
  });
  private readonly offsets = new Map<string, string>();
  private focus = "";
  private questions = 0;
  private shown = "";
  private typing: number | undefined = undefined;

  async run(): Promise<never> {
    this.searchBox.addEventListener("input", () => {
      window.clearTimeout(this.typing);
      this.typing = window.setTimeout(() => this.select(this.searchBox.value, ""), TYPING_PAUSE_MS);
    });
    byId("unfocus", HTMLElement).addEventListener("click", () => this.select(this.searchBox.value, ""));
    const saved = new URLSearchParams(location.search);
    this.remember(saved.get("search") ?? "", saved.get("focus") ?? "");
    for (;;) {
      const began = performance.now();
      if (!document.hidden) await Promise.all([this.refresh(), this.history.refresh().catch(showUnreachable)]);
      const rest = Math.min(10 * REFRESH_MS, Math.max(REFRESH_MS, REST_FACTOR * (performance.now() - began)));
      await new Promise((resolve) => {
        setTimeout(resolve, rest);
        document.onvisibilitychange = resolve;
      });
    }
  }

  /** The address bar holds the selection, so that it can be sent to someone. */
  private remember(search: string, focus: string): void {
    this.searchBox.value = search;
    this.focus = focus;
    this.offsets.clear();
    this.history.searchFor(search);
    const query = queryText(Object.entries({ search, focus }));
    window.history.replaceState(null, "", query === "" ? location.pathname : `?${query}`);
  }

  private select(search: string, focus: string): void {
    this.remember(search, focus);
    void this.refresh();
  }

  private turnTo(list: string, offset: number): void {
    this.offsets.set(list, String(offset));
    void this.refresh();
  }

  private async refresh(): Promise<void> {
    const question = ++this.questions;
    const selection = Object.entries({ search: this.searchBox.value, focus: this.focus });
    try {
      const overview = await ask<Overview>("overview", [...selection, ...this.offsets]);
      if (question === this.questions) this.show(overview);
    } catch {
      showUnreachable();
    }
  }

  private show(overview: Overview): void {
    const { node, status, problems, columns, clusterStates, listenerNames } = overview;
    document.body.classList.remove("unreachable");
    byId("status", HTMLElement).replaceChildren(badge(STATUS_STATES[status], status));
    // Drawing the same again would drop the text that the reader has selected.
    const content = JSON.stringify([overview, this.focus]);
    if (content === this.shown) return;
    this.shown = content;
    document.title = node === "" ? "Nuncio" : `${node} · Nuncio`;
    byId("node", HTMLElement).textContent = node;
    byId("unfocus", HTMLElement).hidden = this.focus === "";
    const tally = Object.entries(clusterStates).map(([state, number]) =>
      button(state, "", () => this.select(state, ""), badge(state as State, `${count(number)} ${state}`)),
    );
    redraw(byId("tally", HTMLElement), new Text(tally.length > 0 ? "Clusters" : ""), ...tally);
    showProblems(byId("problems", HTMLElement), problems, (offset) => this.turnTo("problems", offset));
    this.picture.show(columns, this.focus);
    this.explain.offerListeners(listenerNames);
  }
}

function showUnreachable(): void {
  document.body.classList.add("unreachable");
  byId("status", HTMLElement).replaceChildren(badge("unhealthy", "no answer: this may be out of date"));
}

void new AdminPage().run();
