"""The crust under one station: its Moho, sediment, sea floor and inner interfaces."""
