# Two shops on one PostgreSQL and one Redis. Only the shops are published, and only on loopback.
x-shop: &shop
  build: .
  init: true
  environment:
    DATABASE_URL: postgres://shop:shop@postgres/shop
    REDIS_URL: redis://redis
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_started }

services:
  shop-a:
    <<: *shop
    ports: ['127.0.0.1:3001:3000']
  shop-b:
    <<: *shop
    ports: ['127.0.0.1:3002:3000']
  postgres:
    image: postgres:17
    environment: { POSTGRES_USER: shop, POSTGRES_PASSWORD: shop }
    healthcheck:
      test: pg_isready --host 127.0.0.1 --username shop
      interval: 1s
      retries: 60
  redis:
    image: redis:7
    command: [redis-server, --save, '', --maxmemory, 256mb, --maxmemory-policy, allkeys-lru]
