# Spreads sessions over every address of the DNS name `receiver`. Calls with the same
# barc-session-id metadata try the same replica first; calls without it try any.
static_resources:
  listeners:
    - name: grpc
      address:
        socket_address: { address: 0.0.0.0, port_value: 50051 }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: barc
                codec_type: HTTP2
                # A stream lasts as long as its signal, and the receiver has its own idle limit.
                stream_idle_timeout: 0s
                http2_protocol_options:
                  initial_stream_window_size: 4194304
                  initial_connection_window_size: 67108864
                  connection_keepalive: { interval: 20s, timeout: 10s }
                route_config:
                  virtual_hosts:
                    - name: barc
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          # What a client may send before a refusal, and still be retried.
                          request_body_buffer_limit: 8388608
                          route:
                            cluster: receivers
                            timeout: 0s
                            hash_policy:
                              - header: { header_name: barc-session-id }
                            # Only a call that no replica has begun to answer is retried: one that a
                            # full replica refuses, or one about a session that is open on another.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,unavailable,retriable-headers
                              retriable_headers:
                                - { name: grpc-message, string_match: { prefix: max-sessions } }
                                - { name: grpc-message, string_match: { prefix: max-memory } }
                                - { name: grpc-status, string_match: { exact: "5" } } # NOT_FOUND
                              # One for each other replica that the autoscaler may start.
                              num_retries: 9
                              retry_back_off: { base_interval: 0.002s, max_interval: 0.02s }
                              host_selection_retry_max_attempts: 64
                              retry_host_predicate:
                                - name: envoy.retry_host_predicates.previous_hosts
                                  typed_config:
                                    "@type": type.googleapis.com/envoy.extensions.retry.host.previous_hosts.v3.PreviousHostsPredicate
                http_filters:
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router

  clusters:
    - name: receivers
      cluster_type:
        name: envoy.cluster.dns
        typed_config:
          "@type": type.googleapis.com/envoy.extensions.clusters.dns.v3.DnsCluster
          dns_lookup_family: V4_PREFERRED
          dns_refresh_rate: 1s
      connect_timeout: 2s
      lb_policy: RING_HASH
      common_lb_config:
        # However few replicas are ready, send nothing to the others.
        healthy_panic_threshold: { value: 0 }
      ignore_health_on_host_removal: true
      load_assignment:
        cluster_name: receivers
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: { address: receiver, port_value: 50051 }
      health_checks:
        - grpc_health_check: { service_name: barc.v1.ReceiverService }
          interval: 1s
          no_traffic_interval: 1s
          timeout: 2s
          healthy_threshold: 1
          unhealthy_threshold: 2
      # The receivers limit their own sessions; Envoy's defaults would stop at 1,024.
      circuit_breakers:
        thresholds:
          - { max_connections: 20000, max_requests: 100000, max_pending_requests: 10000, max_retries: 1000 }
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config:
            http2_protocol_options:
              # A connection's streams all get the window that its fastest needs, so few share one.
              max_concurrent_streams: 8
              initial_stream_window_size: 1048576
              connection_keepalive: { interval: 5s, timeout: 10s }
