import { type LayerConfig, runtimeLayerType } from "../resources/runtime-layer.ts";
import type { RuntimeLayer, RuntimeValues } from "../telemetry/runtime-values.ts";
import type { ResourceSource, Watch } from "../xds/watch.ts";

const EMPTY: RuntimeLayer = new Map();

/** Keeps the runtime values in step with the layers of the bootstrap and of RTDS. */
export class LayerSet {
  private readonly layers: RuntimeLayer[];
  private readonly waiting = new Set<number>();
  private readonly watches: Watch[] = [];

  constructor(
    private readonly configs: readonly LayerConfig[],
    private readonly values: RuntimeValues,
  ) {
    this.layers = configs.map((config) => (config.kind === "static" ? config.values : EMPTY));
    for (const [index, { kind }] of configs.entries()) if (kind === "rtds") this.waiting.add(index);
    values.setLayers(this.layers);
  }

  /** Every RTDS layer has arrived or been given up on. */
  get settled(): boolean {
    return this.waiting.size === 0;
  }

  watch(xdsFor: (owner: string) => ResourceSource, onSettled: () => void): void {
    for (const [index, config] of this.configs.entries()) {
      if (config.kind !== "rtds") continue;
      const set = (layer: RuntimeLayer): void => {
        this.layers[index] = layer;
        this.values.setLayers(this.layers);
        if (this.waiting.delete(index) && this.settled) onSettled();
      };
      this.watches.push(
        xdsFor(`Runtime layer "${config.name}"`).watch(runtimeLayerType, config.resourceName, config.source, {
          onResource: ({ value }) => set(value),
          onAbsent: () => set(EMPTY),
        }),
      );
    }
  }

  close(): void {
    for (const watch of this.watches) watch.cancel();
  }
}
