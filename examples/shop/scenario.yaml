# A shop whose checkout goes from the cart to the stock to the orders, by sent calls.
#
#   leafward up examples/shop
#   leafward invoke restock '{"count": 180}' --partition tea
#   leafward invoke add '{"item": "tea", "count": 2}' --partition alice --node edge-1-1
#   leafward invoke checkout --partition alice --node edge-1-1
#   leafward invoke orders --partition alice --node edge-1-1
#   leafward down --wipe
version: 1

tree: {fogs: 2, edges_per_fog: 2}

collections:
  - {name: carts, consistency: strong, partitioned: true}   # by customer
  - {name: stock, consistency: strong, partitioned: true}   # by item
  - {name: orders, consistency: strong, partitioned: true}  # by customer

functions:
  - {name: add, handler: "shop.py:add", writes: [carts]}
  - {name: cart, handler: "shop.py:cart", reads: [carts]}
  - {name: checkout, handler: "shop.py:checkout", writes: [carts]}
  - {name: orders, handler: "shop.py:orders", reads: [orders]}
  - {name: restock, handler: "shop.py:restock", writes: [stock]}
  # The steps of a checkout.
  - {name: reserve, handler: "shop.py:reserve", writes: [stock]}
  - {name: place, handler: "shop.py:place", writes: [orders]}
  - {name: put_back, handler: "shop.py:put_back", writes: [carts]}
