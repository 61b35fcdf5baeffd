"""What a user does on the desk page. Each action gives the place where its answer appears."""


def names_in_tree(page):
    return page.locator("#rows tbody a")


def cell(page, book, column):
    return page.locator(f'#rows [data-book="{book}"] [data-column={column}]')


def check_trade(page, symbol, quantity, price=""):
    for label, value in (("Symbol", symbol), ("Quantity", quantity), ("Price", price)):
        page.locator("#what-if").get_by_label(label).fill(str(value))
    page.get_by_role("button", name="Check").click()
    return page.locator("#decision")


def set_trading(page, choice, reason):
    page.get_by_role("button", name=choice).click()
    page.get_by_label("Reason").fill(reason)
    page.locator("#trading-form [name=confirm]").click()
    return page.locator("#trading-answer")


def fits_a_phone(page):
    """Whether neither the page nor the tree scrolls sideways at a phone's width."""
    before = page.viewport_size
    page.set_viewport_size({"width": 390, "height": 844})
    fits = page.evaluate(
        """["html", "#rows"].map((name) => document.querySelector(name))
            .every((each) => each.scrollWidth <= each.clientWidth)"""
    )
    page.set_viewport_size(before)
    return fits
