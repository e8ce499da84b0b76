import type { LogLevel } from "../../telemetry/logger.ts";
import { AdminError } from "../admin-error.ts";
import { ADMIN_LEVELS, type LogLevels } from "../log-levels.ts";
import { type AdminRoute, text } from "../route.ts";

const USAGE = `usage: /logging?<name>=<level> (change single level)
usage: /logging?paths=name1:level1,name2:level2,... (change multiple levels)
usage: /logging?level=<level> (change all levels)
levels: ${ADMIN_LEVELS.join(" ")}
`;

function listing({ byName }: LogLevels): string {
  const lines = Array.from(byName, ([name, level]) => `  ${name}: ${level}\n`);
  return `active loggers:\n${lines.join("")}\n`;
}

function changesIn(query: URLSearchParams, levels: LogLevels): [string, LogLevel][] {
  const { byName } = levels;
  const mistake = (problem: string): AdminError =>
    new AdminError("invalid", `error: ${problem}\n\n${USAGE}\n${listing(levels)}`);
  const [parameter, ...others] = [...query].filter(([, value]) => value !== "");
  if (parameter === undefined) return [];
  if (others.length > 0) throw mistake("invalid number of parameters");
  const change = (name: string | undefined, word: string | undefined): [string, LogLevel] => {
    const level = ADMIN_LEVELS.find((each) => each === word);
    if (level === undefined) throw mistake("unknown logger level");
    if (name === undefined || !byName.has(name)) throw mistake("unknown logger name");
    return [name, level];
  };
  const [key, value] = parameter;
  if (key === "level") return Array.from(byName.keys(), (name) => change(name, value));
  if (key !== "paths") return [change(key, value)];
  return value.split(",").map((pair) => {
    const [name, word] = pair.split(":");
    return change(name, word);
  });
}

export const loggingRoute: AdminRoute = {
  path: "/logging",
  method: "POST",
  help: "list or change log levels (level, NAME=level, paths)",
  async handle({ query, logLevels, control }) {
    const changes = changesIn(query, logLevels);
    if (changes.length > 0) {
      logLevels.set(changes);
      await control?.shareLogLevel();
    }
    return text(200, listing(logLevels));
  },
};
