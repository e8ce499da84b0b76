"@type": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig
name: swappable
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
  mutations:
    response_mutations:
      - append:
          header: { key: x-greeting, value: hello }
