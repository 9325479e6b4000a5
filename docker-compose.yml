# The built-in tree: a cloud, 10 fogs and 100 edges. `make docker-compose.yml` writes this file.
#
#   docker compose up -d                          the cloud is on 127.0.0.1:8700, the rest follow
#   docker compose --profile load up load         a minute of calls, reported in results/compose
#   docker compose --profile controller up -d     a planner takes over placement
#   docker compose --profile load --profile controller down
#
# With `down -v` the data and the tokens go too. docs/emulation.md lists the variables.
x-agent: &id001
  image: 'leafward:built-in'
  cap_drop:
  - ALL
  cap_add:
  - CHOWN
  - DAC_OVERRIDE
  - SETGID
  - SETUID
  - NET_ADMIN
  stop_grace_period: '10s'
  logging:
    driver: json-file
    options:
      max-size: '10m'
      max-file: '2'
  sysctls:
    net.ipv4.tcp_slow_start_after_idle: '0'
    net.ipv4.tcp_rmem: '4096 131072 34100000'
    net.ipv4.tcp_wmem: '4096 16384 34100000'
  pull_policy: never
  security_opt:
  - 'no-new-privileges:true'
  dns_opt:
  - 'ndots:1'
  dns_search:
  - '.'
  depends_on:
    setup:
      condition: service_completed_successfully
services:
  setup:
    image: 'leafward:built-in'
    entrypoint:
    - python
    - '-m'
    - deploy.container.tasks
    - setup
    volumes:
    - 'state:/state'
    cap_add:
    - NET_ADMIN
    network_mode: none
    environment:
      LEAFWARD_POLICY: '${LEAFWARD_POLICY:-}'
    build:
      context: '.'
      dockerfile: deploy/container/Dockerfile
      args:
        BASE_IMAGE: '${LEAFWARD_BASE_IMAGE:-python:3.11-slim}'
        WHEELS: '${LEAFWARD_WHEELS:-deploy/container/no-wheels}'
  cloud:
    <<: *id001
    ports:
    - '127.0.0.1:8700:8700'
    volumes:
    - 'data-cloud:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"cloud","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"speed":1.1,"shaping":"netem","application_file":"/run/leafward/application.msgpack","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-2":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-3":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-4":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-5":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-6":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-7":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-8":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-9":{"latency_ms":34.1,"bandwidth_mbps":1000.0},"fog-10":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/cloud/secrets.json","application.msgpack":"/state/application.msgpack"}}'
      LEAFWARD_POLICY: '${LEAFWARD_POLICY:-}'
  fog-1:
    <<: *id001
    ports:
    - '127.0.0.1:8701:8700'
    volumes:
    - 'data-fog-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-1-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-1-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-1/secrets.json"}}'
  fog-2:
    <<: *id001
    ports:
    - '127.0.0.1:8702:8700'
    volumes:
    - 'data-fog-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-2-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-2-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-2/secrets.json"}}'
  fog-3:
    <<: *id001
    ports:
    - '127.0.0.1:8703:8700'
    volumes:
    - 'data-fog-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-3-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-3-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-3/secrets.json"}}'
  fog-4:
    <<: *id001
    ports:
    - '127.0.0.1:8704:8700'
    volumes:
    - 'data-fog-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-4-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-4-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-4/secrets.json"}}'
  fog-5:
    <<: *id001
    ports:
    - '127.0.0.1:8705:8700'
    volumes:
    - 'data-fog-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-5-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-5-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-5/secrets.json"}}'
  fog-6:
    <<: *id001
    ports:
    - '127.0.0.1:8706:8700'
    volumes:
    - 'data-fog-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-6-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-6-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-6/secrets.json"}}'
  fog-7:
    <<: *id001
    ports:
    - '127.0.0.1:8707:8700'
    volumes:
    - 'data-fog-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-7-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-7-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-7/secrets.json"}}'
  fog-8:
    <<: *id001
    ports:
    - '127.0.0.1:8708:8700'
    volumes:
    - 'data-fog-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-8-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-8-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-8/secrets.json"}}'
  fog-9:
    <<: *id001
    ports:
    - '127.0.0.1:8709:8700'
    volumes:
    - 'data-fog-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-9-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-9-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-9/secrets.json"}}'
  fog-10:
    <<: *id001
    ports:
    - '127.0.0.1:8710:8700'
    volumes:
    - 'data-fog-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"fog-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://cloud:8700","parent":"cloud","latency_ms":34.1,"bandwidth_mbps":1000.0,"storage_mb":4.3505,"speed":1.0,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"edge-10-1":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-2":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-3":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-4":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-5":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-6":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-7":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-8":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-9":{"latency_ms":17.3,"bandwidth_mbps":88.0},"edge-10-10":{"latency_ms":17.3,"bandwidth_mbps":88.0},"cloud":{"latency_ms":34.1,"bandwidth_mbps":1000.0}},"files":{"secrets.json":"/state/nodes/fog-10/secrets.json"}}'
  edge-1-1:
    <<: *id001
    ports:
    - '127.0.0.1:8711:8700'
    volumes:
    - 'data-edge-1-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-1/secrets.json"}}'
  edge-1-2:
    <<: *id001
    ports:
    - '127.0.0.1:8712:8700'
    volumes:
    - 'data-edge-1-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-2/secrets.json"}}'
  edge-1-3:
    <<: *id001
    ports:
    - '127.0.0.1:8713:8700'
    volumes:
    - 'data-edge-1-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-3/secrets.json"}}'
  edge-1-4:
    <<: *id001
    ports:
    - '127.0.0.1:8714:8700'
    volumes:
    - 'data-edge-1-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-4/secrets.json"}}'
  edge-1-5:
    <<: *id001
    ports:
    - '127.0.0.1:8715:8700'
    volumes:
    - 'data-edge-1-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-5/secrets.json"}}'
  edge-1-6:
    <<: *id001
    ports:
    - '127.0.0.1:8716:8700'
    volumes:
    - 'data-edge-1-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-6/secrets.json"}}'
  edge-1-7:
    <<: *id001
    ports:
    - '127.0.0.1:8717:8700'
    volumes:
    - 'data-edge-1-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-7/secrets.json"}}'
  edge-1-8:
    <<: *id001
    ports:
    - '127.0.0.1:8718:8700'
    volumes:
    - 'data-edge-1-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-8/secrets.json"}}'
  edge-1-9:
    <<: *id001
    ports:
    - '127.0.0.1:8719:8700'
    volumes:
    - 'data-edge-1-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-9/secrets.json"}}'
  edge-1-10:
    <<: *id001
    ports:
    - '127.0.0.1:8720:8700'
    volumes:
    - 'data-edge-1-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-1-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-1:8700","parent":"fog-1","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-1":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-1-10/secrets.json"}}'
  edge-2-1:
    <<: *id001
    ports:
    - '127.0.0.1:8721:8700'
    volumes:
    - 'data-edge-2-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-1/secrets.json"}}'
  edge-2-2:
    <<: *id001
    ports:
    - '127.0.0.1:8722:8700'
    volumes:
    - 'data-edge-2-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-2/secrets.json"}}'
  edge-2-3:
    <<: *id001
    ports:
    - '127.0.0.1:8723:8700'
    volumes:
    - 'data-edge-2-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-3/secrets.json"}}'
  edge-2-4:
    <<: *id001
    ports:
    - '127.0.0.1:8724:8700'
    volumes:
    - 'data-edge-2-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-4/secrets.json"}}'
  edge-2-5:
    <<: *id001
    ports:
    - '127.0.0.1:8725:8700'
    volumes:
    - 'data-edge-2-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-5/secrets.json"}}'
  edge-2-6:
    <<: *id001
    ports:
    - '127.0.0.1:8726:8700'
    volumes:
    - 'data-edge-2-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-6/secrets.json"}}'
  edge-2-7:
    <<: *id001
    ports:
    - '127.0.0.1:8727:8700'
    volumes:
    - 'data-edge-2-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-7/secrets.json"}}'
  edge-2-8:
    <<: *id001
    ports:
    - '127.0.0.1:8728:8700'
    volumes:
    - 'data-edge-2-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-8/secrets.json"}}'
  edge-2-9:
    <<: *id001
    ports:
    - '127.0.0.1:8729:8700'
    volumes:
    - 'data-edge-2-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-9/secrets.json"}}'
  edge-2-10:
    <<: *id001
    ports:
    - '127.0.0.1:8730:8700'
    volumes:
    - 'data-edge-2-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-2-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-2:8700","parent":"fog-2","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-2":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-2-10/secrets.json"}}'
  edge-3-1:
    <<: *id001
    ports:
    - '127.0.0.1:8731:8700'
    volumes:
    - 'data-edge-3-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-1/secrets.json"}}'
  edge-3-2:
    <<: *id001
    ports:
    - '127.0.0.1:8732:8700'
    volumes:
    - 'data-edge-3-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-2/secrets.json"}}'
  edge-3-3:
    <<: *id001
    ports:
    - '127.0.0.1:8733:8700'
    volumes:
    - 'data-edge-3-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-3/secrets.json"}}'
  edge-3-4:
    <<: *id001
    ports:
    - '127.0.0.1:8734:8700'
    volumes:
    - 'data-edge-3-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-4/secrets.json"}}'
  edge-3-5:
    <<: *id001
    ports:
    - '127.0.0.1:8735:8700'
    volumes:
    - 'data-edge-3-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-5/secrets.json"}}'
  edge-3-6:
    <<: *id001
    ports:
    - '127.0.0.1:8736:8700'
    volumes:
    - 'data-edge-3-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-6/secrets.json"}}'
  edge-3-7:
    <<: *id001
    ports:
    - '127.0.0.1:8737:8700'
    volumes:
    - 'data-edge-3-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-7/secrets.json"}}'
  edge-3-8:
    <<: *id001
    ports:
    - '127.0.0.1:8738:8700'
    volumes:
    - 'data-edge-3-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-8/secrets.json"}}'
  edge-3-9:
    <<: *id001
    ports:
    - '127.0.0.1:8739:8700'
    volumes:
    - 'data-edge-3-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-9/secrets.json"}}'
  edge-3-10:
    <<: *id001
    ports:
    - '127.0.0.1:8740:8700'
    volumes:
    - 'data-edge-3-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-3-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-3:8700","parent":"fog-3","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-3":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-3-10/secrets.json"}}'
  edge-4-1:
    <<: *id001
    ports:
    - '127.0.0.1:8741:8700'
    volumes:
    - 'data-edge-4-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-1/secrets.json"}}'
  edge-4-2:
    <<: *id001
    ports:
    - '127.0.0.1:8742:8700'
    volumes:
    - 'data-edge-4-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-2/secrets.json"}}'
  edge-4-3:
    <<: *id001
    ports:
    - '127.0.0.1:8743:8700'
    volumes:
    - 'data-edge-4-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-3/secrets.json"}}'
  edge-4-4:
    <<: *id001
    ports:
    - '127.0.0.1:8744:8700'
    volumes:
    - 'data-edge-4-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-4/secrets.json"}}'
  edge-4-5:
    <<: *id001
    ports:
    - '127.0.0.1:8745:8700'
    volumes:
    - 'data-edge-4-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-5/secrets.json"}}'
  edge-4-6:
    <<: *id001
    ports:
    - '127.0.0.1:8746:8700'
    volumes:
    - 'data-edge-4-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-6/secrets.json"}}'
  edge-4-7:
    <<: *id001
    ports:
    - '127.0.0.1:8747:8700'
    volumes:
    - 'data-edge-4-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-7/secrets.json"}}'
  edge-4-8:
    <<: *id001
    ports:
    - '127.0.0.1:8748:8700'
    volumes:
    - 'data-edge-4-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-8/secrets.json"}}'
  edge-4-9:
    <<: *id001
    ports:
    - '127.0.0.1:8749:8700'
    volumes:
    - 'data-edge-4-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-9/secrets.json"}}'
  edge-4-10:
    <<: *id001
    ports:
    - '127.0.0.1:8750:8700'
    volumes:
    - 'data-edge-4-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-4-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-4:8700","parent":"fog-4","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-4":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-4-10/secrets.json"}}'
  edge-5-1:
    <<: *id001
    ports:
    - '127.0.0.1:8751:8700'
    volumes:
    - 'data-edge-5-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-1/secrets.json"}}'
  edge-5-2:
    <<: *id001
    ports:
    - '127.0.0.1:8752:8700'
    volumes:
    - 'data-edge-5-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-2/secrets.json"}}'
  edge-5-3:
    <<: *id001
    ports:
    - '127.0.0.1:8753:8700'
    volumes:
    - 'data-edge-5-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-3/secrets.json"}}'
  edge-5-4:
    <<: *id001
    ports:
    - '127.0.0.1:8754:8700'
    volumes:
    - 'data-edge-5-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-4/secrets.json"}}'
  edge-5-5:
    <<: *id001
    ports:
    - '127.0.0.1:8755:8700'
    volumes:
    - 'data-edge-5-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-5/secrets.json"}}'
  edge-5-6:
    <<: *id001
    ports:
    - '127.0.0.1:8756:8700'
    volumes:
    - 'data-edge-5-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-6/secrets.json"}}'
  edge-5-7:
    <<: *id001
    ports:
    - '127.0.0.1:8757:8700'
    volumes:
    - 'data-edge-5-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-7/secrets.json"}}'
  edge-5-8:
    <<: *id001
    ports:
    - '127.0.0.1:8758:8700'
    volumes:
    - 'data-edge-5-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-8/secrets.json"}}'
  edge-5-9:
    <<: *id001
    ports:
    - '127.0.0.1:8759:8700'
    volumes:
    - 'data-edge-5-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-9/secrets.json"}}'
  edge-5-10:
    <<: *id001
    ports:
    - '127.0.0.1:8760:8700'
    volumes:
    - 'data-edge-5-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-5-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-5:8700","parent":"fog-5","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-5":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-5-10/secrets.json"}}'
  edge-6-1:
    <<: *id001
    ports:
    - '127.0.0.1:8761:8700'
    volumes:
    - 'data-edge-6-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-1/secrets.json"}}'
  edge-6-2:
    <<: *id001
    ports:
    - '127.0.0.1:8762:8700'
    volumes:
    - 'data-edge-6-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-2/secrets.json"}}'
  edge-6-3:
    <<: *id001
    ports:
    - '127.0.0.1:8763:8700'
    volumes:
    - 'data-edge-6-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-3/secrets.json"}}'
  edge-6-4:
    <<: *id001
    ports:
    - '127.0.0.1:8764:8700'
    volumes:
    - 'data-edge-6-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-4/secrets.json"}}'
  edge-6-5:
    <<: *id001
    ports:
    - '127.0.0.1:8765:8700'
    volumes:
    - 'data-edge-6-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-5/secrets.json"}}'
  edge-6-6:
    <<: *id001
    ports:
    - '127.0.0.1:8766:8700'
    volumes:
    - 'data-edge-6-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-6/secrets.json"}}'
  edge-6-7:
    <<: *id001
    ports:
    - '127.0.0.1:8767:8700'
    volumes:
    - 'data-edge-6-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-7/secrets.json"}}'
  edge-6-8:
    <<: *id001
    ports:
    - '127.0.0.1:8768:8700'
    volumes:
    - 'data-edge-6-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-8/secrets.json"}}'
  edge-6-9:
    <<: *id001
    ports:
    - '127.0.0.1:8769:8700'
    volumes:
    - 'data-edge-6-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-9/secrets.json"}}'
  edge-6-10:
    <<: *id001
    ports:
    - '127.0.0.1:8770:8700'
    volumes:
    - 'data-edge-6-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-6-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-6:8700","parent":"fog-6","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-6":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-6-10/secrets.json"}}'
  edge-7-1:
    <<: *id001
    ports:
    - '127.0.0.1:8771:8700'
    volumes:
    - 'data-edge-7-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-1/secrets.json"}}'
  edge-7-2:
    <<: *id001
    ports:
    - '127.0.0.1:8772:8700'
    volumes:
    - 'data-edge-7-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-2/secrets.json"}}'
  edge-7-3:
    <<: *id001
    ports:
    - '127.0.0.1:8773:8700'
    volumes:
    - 'data-edge-7-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-3/secrets.json"}}'
  edge-7-4:
    <<: *id001
    ports:
    - '127.0.0.1:8774:8700'
    volumes:
    - 'data-edge-7-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-4/secrets.json"}}'
  edge-7-5:
    <<: *id001
    ports:
    - '127.0.0.1:8775:8700'
    volumes:
    - 'data-edge-7-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-5/secrets.json"}}'
  edge-7-6:
    <<: *id001
    ports:
    - '127.0.0.1:8776:8700'
    volumes:
    - 'data-edge-7-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-6/secrets.json"}}'
  edge-7-7:
    <<: *id001
    ports:
    - '127.0.0.1:8777:8700'
    volumes:
    - 'data-edge-7-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-7/secrets.json"}}'
  edge-7-8:
    <<: *id001
    ports:
    - '127.0.0.1:8778:8700'
    volumes:
    - 'data-edge-7-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-8/secrets.json"}}'
  edge-7-9:
    <<: *id001
    ports:
    - '127.0.0.1:8779:8700'
    volumes:
    - 'data-edge-7-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-9/secrets.json"}}'
  edge-7-10:
    <<: *id001
    ports:
    - '127.0.0.1:8780:8700'
    volumes:
    - 'data-edge-7-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-7-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-7:8700","parent":"fog-7","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-7":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-7-10/secrets.json"}}'
  edge-8-1:
    <<: *id001
    ports:
    - '127.0.0.1:8781:8700'
    volumes:
    - 'data-edge-8-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-1/secrets.json"}}'
  edge-8-2:
    <<: *id001
    ports:
    - '127.0.0.1:8782:8700'
    volumes:
    - 'data-edge-8-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-2/secrets.json"}}'
  edge-8-3:
    <<: *id001
    ports:
    - '127.0.0.1:8783:8700'
    volumes:
    - 'data-edge-8-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-3/secrets.json"}}'
  edge-8-4:
    <<: *id001
    ports:
    - '127.0.0.1:8784:8700'
    volumes:
    - 'data-edge-8-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-4/secrets.json"}}'
  edge-8-5:
    <<: *id001
    ports:
    - '127.0.0.1:8785:8700'
    volumes:
    - 'data-edge-8-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-5/secrets.json"}}'
  edge-8-6:
    <<: *id001
    ports:
    - '127.0.0.1:8786:8700'
    volumes:
    - 'data-edge-8-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-6/secrets.json"}}'
  edge-8-7:
    <<: *id001
    ports:
    - '127.0.0.1:8787:8700'
    volumes:
    - 'data-edge-8-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-7/secrets.json"}}'
  edge-8-8:
    <<: *id001
    ports:
    - '127.0.0.1:8788:8700'
    volumes:
    - 'data-edge-8-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-8/secrets.json"}}'
  edge-8-9:
    <<: *id001
    ports:
    - '127.0.0.1:8789:8700'
    volumes:
    - 'data-edge-8-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-9/secrets.json"}}'
  edge-8-10:
    <<: *id001
    ports:
    - '127.0.0.1:8790:8700'
    volumes:
    - 'data-edge-8-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-8-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-8:8700","parent":"fog-8","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-8":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-8-10/secrets.json"}}'
  edge-9-1:
    <<: *id001
    ports:
    - '127.0.0.1:8791:8700'
    volumes:
    - 'data-edge-9-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-1/secrets.json"}}'
  edge-9-2:
    <<: *id001
    ports:
    - '127.0.0.1:8792:8700'
    volumes:
    - 'data-edge-9-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-2/secrets.json"}}'
  edge-9-3:
    <<: *id001
    ports:
    - '127.0.0.1:8793:8700'
    volumes:
    - 'data-edge-9-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-3/secrets.json"}}'
  edge-9-4:
    <<: *id001
    ports:
    - '127.0.0.1:8794:8700'
    volumes:
    - 'data-edge-9-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-4/secrets.json"}}'
  edge-9-5:
    <<: *id001
    ports:
    - '127.0.0.1:8795:8700'
    volumes:
    - 'data-edge-9-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-5/secrets.json"}}'
  edge-9-6:
    <<: *id001
    ports:
    - '127.0.0.1:8796:8700'
    volumes:
    - 'data-edge-9-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-6/secrets.json"}}'
  edge-9-7:
    <<: *id001
    ports:
    - '127.0.0.1:8797:8700'
    volumes:
    - 'data-edge-9-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-7/secrets.json"}}'
  edge-9-8:
    <<: *id001
    ports:
    - '127.0.0.1:8798:8700'
    volumes:
    - 'data-edge-9-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-8/secrets.json"}}'
  edge-9-9:
    <<: *id001
    ports:
    - '127.0.0.1:8799:8700'
    volumes:
    - 'data-edge-9-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-9/secrets.json"}}'
  edge-9-10:
    <<: *id001
    ports:
    - '127.0.0.1:8800:8700'
    volumes:
    - 'data-edge-9-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-9-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-9:8700","parent":"fog-9","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-9":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-9-10/secrets.json"}}'
  edge-10-1:
    <<: *id001
    ports:
    - '127.0.0.1:8801:8700'
    volumes:
    - 'data-edge-10-1:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-1","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-1/secrets.json"}}'
  edge-10-2:
    <<: *id001
    ports:
    - '127.0.0.1:8802:8700'
    volumes:
    - 'data-edge-10-2:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-2","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-2/secrets.json"}}'
  edge-10-3:
    <<: *id001
    ports:
    - '127.0.0.1:8803:8700'
    volumes:
    - 'data-edge-10-3:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-3","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-3/secrets.json"}}'
  edge-10-4:
    <<: *id001
    ports:
    - '127.0.0.1:8804:8700'
    volumes:
    - 'data-edge-10-4:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-4","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-4/secrets.json"}}'
  edge-10-5:
    <<: *id001
    ports:
    - '127.0.0.1:8805:8700'
    volumes:
    - 'data-edge-10-5:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-5","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-5/secrets.json"}}'
  edge-10-6:
    <<: *id001
    ports:
    - '127.0.0.1:8806:8700'
    volumes:
    - 'data-edge-10-6:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-6","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-6/secrets.json"}}'
  edge-10-7:
    <<: *id001
    ports:
    - '127.0.0.1:8807:8700'
    volumes:
    - 'data-edge-10-7:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-7","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-7/secrets.json"}}'
  edge-10-8:
    <<: *id001
    ports:
    - '127.0.0.1:8808:8700'
    volumes:
    - 'data-edge-10-8:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-8","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-8/secrets.json"}}'
  edge-10-9:
    <<: *id001
    ports:
    - '127.0.0.1:8809:8700'
    volumes:
    - 'data-edge-10-9:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-9","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-9/secrets.json"}}'
  edge-10-10:
    <<: *id001
    ports:
    - '127.0.0.1:8810:8700'
    volumes:
    - 'data-edge-10-10:/data'
    - 'state:/state:ro'
    environment:
      LEAFWARD_CONTAINER: '{"agent":{"name":"edge-10-10","data_dir":"/data","secrets_file":"/run/leafward/secrets.json","host":"0.0.0.0","port":8700,"parent_url":"http://fog-10:8700","parent":"fog-10","latency_ms":17.3,"bandwidth_mbps":88.0,"storage_mb":2.6103,"speed":0.9,"shaping":"netem","allow_anonymous":true,"published_on_loopback":true,"tls":{"certificate_file":null,"key_file":null,"authority_file":null}},"links":{"fog-10":{"latency_ms":17.3,"bandwidth_mbps":88.0}},"files":{"secrets.json":"/state/nodes/edge-10-10/secrets.json"}}'
  load:
    image: 'leafward:built-in'
    pull_policy: never
    entrypoint:
    - python
    - '-m'
    - deploy.container.tasks
    - load
    volumes:
    - 'state:/state'
    - './results:/results'
    - './docker-compose.yml:/checkout-file:ro'
    profiles:
    - load
    command:
    - '--duration'
    - '${LEAFWARD_DURATION:-60}'
    depends_on:
    - cloud
    - fog-1
    - fog-2
    - fog-3
    - fog-4
    - fog-5
    - fog-6
    - fog-7
    - fog-8
    - fog-9
    - fog-10
    - edge-1-1
    - edge-1-2
    - edge-1-3
    - edge-1-4
    - edge-1-5
    - edge-1-6
    - edge-1-7
    - edge-1-8
    - edge-1-9
    - edge-1-10
    - edge-2-1
    - edge-2-2
    - edge-2-3
    - edge-2-4
    - edge-2-5
    - edge-2-6
    - edge-2-7
    - edge-2-8
    - edge-2-9
    - edge-2-10
    - edge-3-1
    - edge-3-2
    - edge-3-3
    - edge-3-4
    - edge-3-5
    - edge-3-6
    - edge-3-7
    - edge-3-8
    - edge-3-9
    - edge-3-10
    - edge-4-1
    - edge-4-2
    - edge-4-3
    - edge-4-4
    - edge-4-5
    - edge-4-6
    - edge-4-7
    - edge-4-8
    - edge-4-9
    - edge-4-10
    - edge-5-1
    - edge-5-2
    - edge-5-3
    - edge-5-4
    - edge-5-5
    - edge-5-6
    - edge-5-7
    - edge-5-8
    - edge-5-9
    - edge-5-10
    - edge-6-1
    - edge-6-2
    - edge-6-3
    - edge-6-4
    - edge-6-5
    - edge-6-6
    - edge-6-7
    - edge-6-8
    - edge-6-9
    - edge-6-10
    - edge-7-1
    - edge-7-2
    - edge-7-3
    - edge-7-4
    - edge-7-5
    - edge-7-6
    - edge-7-7
    - edge-7-8
    - edge-7-9
    - edge-7-10
    - edge-8-1
    - edge-8-2
    - edge-8-3
    - edge-8-4
    - edge-8-5
    - edge-8-6
    - edge-8-7
    - edge-8-8
    - edge-8-9
    - edge-8-10
    - edge-9-1
    - edge-9-2
    - edge-9-3
    - edge-9-4
    - edge-9-5
    - edge-9-6
    - edge-9-7
    - edge-9-8
    - edge-9-9
    - edge-9-10
    - edge-10-1
    - edge-10-2
    - edge-10-3
    - edge-10-4
    - edge-10-5
    - edge-10-6
    - edge-10-7
    - edge-10-8
    - edge-10-9
    - edge-10-10
  controller:
    image: 'leafward:built-in'
    pull_policy: never
    entrypoint:
    - python
    - '-m'
    - deploy.container.tasks
    - controller
    volumes:
    - 'state:/state'
    profiles:
    - controller
    environment:
      LEAFWARD_POLICY: '${LEAFWARD_POLICY:-}'
    depends_on:
    - cloud
volumes:
  state: {}
  data-cloud: {}
  data-fog-1: {}
  data-fog-2: {}
  data-fog-3: {}
  data-fog-4: {}
  data-fog-5: {}
  data-fog-6: {}
  data-fog-7: {}
  data-fog-8: {}
  data-fog-9: {}
  data-fog-10: {}
  data-edge-1-1: {}
  data-edge-1-2: {}
  data-edge-1-3: {}
  data-edge-1-4: {}
  data-edge-1-5: {}
  data-edge-1-6: {}
  data-edge-1-7: {}
  data-edge-1-8: {}
  data-edge-1-9: {}
  data-edge-1-10: {}
  data-edge-2-1: {}
  data-edge-2-2: {}
  data-edge-2-3: {}
  data-edge-2-4: {}
  data-edge-2-5: {}
  data-edge-2-6: {}
  data-edge-2-7: {}
  data-edge-2-8: {}
  data-edge-2-9: {}
  data-edge-2-10: {}
  data-edge-3-1: {}
  data-edge-3-2: {}
  data-edge-3-3: {}
  data-edge-3-4: {}
  data-edge-3-5: {}
  data-edge-3-6: {}
  data-edge-3-7: {}
  data-edge-3-8: {}
  data-edge-3-9: {}
  data-edge-3-10: {}
  data-edge-4-1: {}
  data-edge-4-2: {}
  data-edge-4-3: {}
  data-edge-4-4: {}
  data-edge-4-5: {}
  data-edge-4-6: {}
  data-edge-4-7: {}
  data-edge-4-8: {}
  data-edge-4-9: {}
  data-edge-4-10: {}
  data-edge-5-1: {}
  data-edge-5-2: {}
  data-edge-5-3: {}
  data-edge-5-4: {}
  data-edge-5-5: {}
  data-edge-5-6: {}
  data-edge-5-7: {}
  data-edge-5-8: {}
  data-edge-5-9: {}
  data-edge-5-10: {}
  data-edge-6-1: {}
  data-edge-6-2: {}
  data-edge-6-3: {}
  data-edge-6-4: {}
  data-edge-6-5: {}
  data-edge-6-6: {}
  data-edge-6-7: {}
  data-edge-6-8: {}
  data-edge-6-9: {}
  data-edge-6-10: {}
  data-edge-7-1: {}
  data-edge-7-2: {}
  data-edge-7-3: {}
  data-edge-7-4: {}
  data-edge-7-5: {}
  data-edge-7-6: {}
  data-edge-7-7: {}
  data-edge-7-8: {}
  data-edge-7-9: {}
  data-edge-7-10: {}
  data-edge-8-1: {}
  data-edge-8-2: {}
  data-edge-8-3: {}
  data-edge-8-4: {}
  data-edge-8-5: {}
  data-edge-8-6: {}
  data-edge-8-7: {}
  data-edge-8-8: {}
  data-edge-8-9: {}
  data-edge-8-10: {}
  data-edge-9-1: {}
  data-edge-9-2: {}
  data-edge-9-3: {}
  data-edge-9-4: {}
  data-edge-9-5: {}
  data-edge-9-6: {}
  data-edge-9-7: {}
  data-edge-9-8: {}
  data-edge-9-9: {}
  data-edge-9-10: {}
  data-edge-10-1: {}
  data-edge-10-2: {}
  data-edge-10-3: {}
  data-edge-10-4: {}
  data-edge-10-5: {}
  data-edge-10-6: {}
  data-edge-10-7: {}
  data-edge-10-8: {}
  data-edge-10-9: {}
  data-edge-10-10: {}
