import { Option } from "commander";

export function filterOption(): Option {
  return new Option(
    "--filter <module>",
    "load filters from a .ts or .js file, or a package; may be repeated",
  ).argParser((module: string, earlier: string[] = []) => [...earlier, module]);
}
