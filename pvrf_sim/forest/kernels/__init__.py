"""The compiled code that grows trees and predicts from them."""
