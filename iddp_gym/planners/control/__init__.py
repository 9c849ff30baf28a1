"""Planning in a closed loop: the policy and its replans."""
