# Spreads sessions over every address of the DNS name `receiver`. Calls with the same
# barc-session-id metadata reach the same replica; calls without it reach any.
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
                          route:
                            cluster: receivers
                            timeout: 0s
                            hash_policy:
                              - header: { header_name: barc-session-id }
                            # Only a call that no replica has begun to answer is retried.
                            retry_policy:
                              retry_on: connect-failure,refused-stream,unavailable
                              num_retries: 2
                              host_selection_retry_max_attempts: 16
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
              # Streams share their connection's window, so few of them share a connection.
              max_concurrent_streams: 8
              initial_stream_window_size: 1048576
              connection_keepalive: { interval: 5s, timeout: 10s }
