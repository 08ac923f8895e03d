# For `olsdn controller -f controller.yaml`. The router beside the controller
# announces it, given `sdn: {local_controller: 10.0.255.1}`.
version: 1

controller:
  identity: /etc/olsdn/controller   # the CA, the controller's certificate and key
  listen: 10.0.255.1                # an address in the control subnet
  gateway_policy: least-loaded      # by free capacity and distance
  gateway_stickiness: flow          # or destination, client
