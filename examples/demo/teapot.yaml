# Copy this over resources/filter.yaml to swap the header mutation for a fault.
"@type": type.googleapis.com/envoy.config.core.v3.TypedExtensionConfig
name: swappable
typed_config:
  "@type": type.googleapis.com/envoy.extensions.filters.http.fault.v3.HTTPFault
  abort:
    http_status: 418
    percentage: { numerator: 100 }
