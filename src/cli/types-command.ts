import { writeFile } from "node:fs/promises";
import { Command } from "commander";
import { examples } from "./examples.ts";

export function typesCommand(): Command {
  return new Command("types")
    .description("write the TypeScript types of a filter's .proto file beside it, as FILE.proto.d.ts")
    .argument("<file...>", "the .proto files")
    .addHelpText("after", examples(["Write my-filter.proto.d.ts", "nuncio types my-filter.proto"]))
    .action(async (files: string[]): Promise<void> => {
      const { declareProtoFile } = await import("../sdk/proto-declarations.ts");
      for (const file of files) await writeFile(`${file}.d.ts`, declareProtoFile(file));
    });
}
