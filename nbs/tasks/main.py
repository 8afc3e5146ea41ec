# %% [markdown]
# # `python -m radiolens`

# %%
#| default_exp __main__

# %%
#| export
from radiolens._cli import main

if __name__ == "__main__" and __package__:  # a notebook is __main__ as well, but has no package
    main()
